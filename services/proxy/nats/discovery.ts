import { API_PREFIX, API_VERSION } from '#api';
import type { BusConnection } from '#bus';
import type { Cancel } from '#runtime';
import { inboxOf, respond } from './messages.js';

export const SERVICE_NAME = 'apus';

export interface EndpointStats {
  name: string;
  requests: number;
  errors: number;
  totalMs: number;
}

const NS_PER_MS = 1e6;

/**
 * Answers PING, INFO and STATS of the NATS service protocol, so that `nats micro` shows every proxy. The package's
 * services API would answer to any subject that the sender names, with the proxy's rights: see `inboxOf`.
 */
export function serveDiscovery(
  connection: BusConnection,
  id: string,
  started: Date,
  endpoints: readonly EndpointStats[],
): Cancel[] {
  const describe = ({ name }: EndpointStats): object => ({
    name,
    subject: `${API_PREFIX}.${name}`,
    queue_group: SERVICE_NAME,
  });
  const verbs: Record<string, () => object> = {
    ping: () => ({}),
    info: () => ({ description: 'An erasure-coded object store', endpoints: endpoints.map(describe) }),
    stats: () => ({
      started: started.toISOString(),
      endpoints: endpoints.map((endpoint) => ({
        ...describe(endpoint),
        num_requests: endpoint.requests,
        num_errors: endpoint.errors,
        last_error: '',
        processing_time: Math.round(endpoint.totalMs * NS_PER_MS),
        average_processing_time: Math.round((endpoint.totalMs * NS_PER_MS) / (endpoint.requests || 1)),
      })),
    }),
  };
  return Object.entries(verbs).flatMap(([verb, details]) =>
    ['', `.${SERVICE_NAME}`, `.${SERVICE_NAME}.${id}`].map((narrowed) =>
      connection.subscribe(`$SRV.${verb.toUpperCase()}${narrowed}`, (message) => {
        const inbox = inboxOf(message);
        const identity = {
          type: `io.nats.micro.v1.${verb}_response`,
          name: SERVICE_NAME,
          id,
          version: API_VERSION,
          metadata: {},
        };
        if (inbox) respond(connection, inbox, { json: { ...identity, ...details() } });
      }),
    ),
  );
}
