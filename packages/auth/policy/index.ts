// AWS's policy language, for keys and buckets. Everything here is pure.
export { PolicyError } from './errors.js';
export { admitsOutsiders, evaluatePolicy, isPublic, type PolicyVerdict } from './evaluate.js';
export type * from './facts.js';
export { MAX_POLICY_BYTES } from './json.js';
export { type AccessPolicy, parsePolicy, type PolicyHolder, type PolicyStatement } from './parse.js';
export { MAX_SEARCHED_CHARACTERS } from './patterns.js';
export { namesIdentity } from './principals.js';
