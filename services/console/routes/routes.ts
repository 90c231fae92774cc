import type { Viewer } from '../auth.js';
import type { ConsoleRequest } from '../request.js';

/** By method and path. Each is for a viewer who has signed in, and what it gives is sent as JSON. */
export type Routes = Record<string, (exchange: ConsoleRequest, viewer: Viewer) => unknown>;
