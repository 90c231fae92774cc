// Reads the configuration of Swift's proxies, to report middleware that Apus has no match for.
import fs from 'node:fs';
import path from 'node:path';
import { parseIni, type Section } from '#ring';
import type { Findings } from './findings.js';

/** What Apus does too, what clients never see, and what adoption reports by its data. */
const COVERED = new Set(
  `proxy proxy_server catch_errors gatekeeper healthcheck proxy_logging cache memcache listing_formats bulk tempurl
   formpost s3api tempauth copy container_quotas account_quotas slo dlo list_endpoints versioned_writes symlink
   container_sync`.split(/\s+/),
);

/** The sections of each proxy's configuration. The files of a `.d` folder make one. */
export function proxiesIn(swiftDir: string): Section[][] {
  const servers = new Map<string, { file: string; bytes: Buffer }[]>();
  for (const name of fs.readdirSync(swiftDir, { recursive: true, encoding: 'utf8' }).sort()) {
    const file = path.join(swiftDir, name);
    if (!name.endsWith('.conf') || !fs.statSync(file).isFile()) continue;
    const server = path.dirname(name).endsWith('.d') ? path.dirname(name) : name;
    servers.set(server, [...(servers.get(server) ?? []), { file, bytes: fs.readFileSync(file) }]);
  }
  return [...servers.values()]
    .filter((files) => files.some(({ bytes }) => /tempauth|^[^#\n]*proxy-server/m.test(bytes.toString())))
    .map((files) => files.flatMap(({ bytes, file }) => parseIni(bytes, file)));
}

export const filterName = (section: string): string => section.replace(/^(filter|app):\s*/, '').trim();

export function pipelineOf(sections: readonly Section[]): string[] {
  return sections.flatMap(({ name, settings }) =>
    name.startsWith('pipeline:') ? (settings.get('pipeline')?.value.split(/\s+/) ?? []) : [],
  );
}

export function noteMissingMiddleware(swiftDir: string, findings: Findings): void {
  const used = proxiesIn(swiftDir).flatMap((sections) =>
    pipelineOf(sections).map((filter) => {
      const use = sections.find(({ name }) => filterName(name) === filter)?.settings.get('use')?.value;
      return (use?.split('#')[1] ?? filter).replaceAll('-', '_');
    }),
  );
  for (const name of new Set(used)) if (name && !COVERED.has(name)) findings.add('middleware', name);
}
