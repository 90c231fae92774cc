/** Splits a flag or a variable that names several things, with commas or spaces between them. */
export const commaList = (text: string): string[] => text.split(/[,\s]+/).filter(Boolean);
