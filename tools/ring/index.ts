// The builder, ring and composite files that `apus ring` works on, outside any store.
export { rebalanceFile, writeBuilder, writeRing } from './builders.js';
export { compose, type Composed, readComposite, rebalanceComposite } from './compose.js';
export { BuilderFile, formerRing } from './files.js';
