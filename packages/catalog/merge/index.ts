// How copies of a listing merge. Database threads load this, so it imports nothing but types.
export * from './header.js';
export * from './rows.js';
