/** The version of Netrole. All packages are released together under it. */
export const VERSION: string = "0.1.0";
