import type { Viewer } from '../access.js';
import type { Exchange } from '../exchange.js';

/** By method and path. Each is for a viewer who has signed in, and what it gives is sent as JSON. */
export type Routes = Record<string, (exchange: Exchange, viewer: Viewer) => unknown>;
