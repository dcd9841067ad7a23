// The limits of the D-Bus specification, "Marshaling (Wire Format)" and "Valid Signatures".

export const MAX_MESSAGE_SIZE = 2 ** 27;
export const MAX_ARRAY_SIZE = 2 ** 26;
/** For names and signatures. */
export const MAX_NAME_LENGTH = 255;
/** For the arrays of one signature, and again for its structs. */
export const MAX_SIGNATURE_DEPTH = 32;
/** For all the containers around a value, variants included. */
export const MAX_DEPTH = 64;

// The specification has no limit on these, yet four bytes on the wire can be a whole object here.

/** The arrays, dictionaries, structs and variants of one message that is received. */
export const MAX_CONTAINERS = 2 ** 22;
/** The bytes that each is counted as, where messages wait. */
export const CONTAINER_COST = 128;
