// The limits of the D-Bus specification, "Marshaling (Wire Format)" and "Valid Signatures".

export const MAX_MESSAGE_SIZE = 2 ** 27;
export const MAX_ARRAY_SIZE = 2 ** 26;
/** For names and signatures. */
export const MAX_NAME_LENGTH = 255;
/** For the arrays of one signature, and again for its structs. */
export const MAX_SIGNATURE_DEPTH = 32;
/** For all the containers around a value, variants included. */
export const MAX_DEPTH = 64;
