/** Splits a flag or a variable that names several things, with commas or spaces between them. */
export const commaList = (text: string): string[] => text.split(/[,\s]+/).filter(Boolean);

/** Splits a variable that has one thing on each line, for things that may hold commas and spaces. */
export const lineList = (text: string): string[] => text.split('\n').flatMap((line) => line.trim() || []);
