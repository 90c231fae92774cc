// Runs the services of compose.yaml as plain processes, with their own commands and environment. A service's name
// becomes a loopback address, and a volume becomes a folder.
import { randomInt } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { parse } from 'yaml';
import { findNatsServer } from '../../packages/host/nats/find-server.js';
import { APUS, removeLinkSockets, tempFolder, TestProcess } from '../support/index.js';

const read = (name: string) => fs.readFileSync(new URL(`../../${name}`, import.meta.url), 'utf8');
const lastStage = read('Dockerfile').split('\nFROM ').at(-1)!.replaceAll('\\\n', '');
const instruction = (name: string) => new RegExp(`^${name} (.*)`, 'm').exec(lastStage)![1]!;

/** What the Dockerfile gives to every container. */
const image = {
  environment: Object.fromEntries(
    instruction('ENV')
      .split(/ +/)
      .map((pair) => pair.split('=')),
  ),
  entrypoint: JSON.parse(instruction('ENTRYPOINT')),
  healthcheck: { test: ['CMD', ...JSON.parse(instruction('HEALTHCHECK').split(' CMD ')[1]!)] },
};

export class Compose {
  readonly services = parse(read('compose.yaml'), { merge: true }).services;
  readonly running = new Map<string, TestProcess>();
  readonly #root = tempFolder();
  /** The ports are those of the file, so each run takes addresses of its own. */
  readonly #network = `127.${randomInt(100, 250)}.${randomInt(1, 250)}`;

  static async create() {
    const compose = new Compose();
    const bin = path.join(compose.#root, 'bin');
    fs.mkdirSync(bin);
    fs.writeFileSync(`${bin}/apus`, `#!/bin/sh\nexec '${process.execPath}' '${APUS}' "$@"\n`, {
      mode: 0o755,
    });
    fs.symlinkSync(await findNatsServer(), `${bin}/nats-server`);
    return compose;
  }

  address(service: string) {
    return `${this.#network}.${Object.keys(this.services).indexOf(service) + 1}`;
  }

  volume(name: string) {
    return path.join(this.#root, 'volumes', name);
  }

  start(service: string) {
    const { entrypoint, command } = { ...image, ...this.services[service] };
    // tini only passes signals on.
    const words = [...entrypoint.slice(entrypoint.indexOf('--') + 1), ...command];
    const started = this.#spawn(service, words);
    this.running.set(service, started);
    return started;
  }

  stop(service: string) {
    return this.running.get(service)!.stop(this.services[service].stop_signal);
  }

  exec(service: string, ...words: string[]) {
    return this.#spawn(service, words).ended();
  }

  checkHealth(service: string) {
    const { healthcheck } = { ...image, ...this.services[service] };
    return this.exec(service, ...healthcheck.test.slice(1));
  }

  async close() {
    await Promise.all([...this.running.values()].map((one) => one.stop('SIGKILL')));
    removeLinkSockets(Object.keys(this.services).map((service) => this.#pathIn(service, '/srv/node/d1')));
    fs.rmSync(this.#root, { recursive: true, force: true });
  }

  #pathIn(service: string, file: string) {
    return path.join(this.#root, 'containers', service, file);
  }

  #mount(service: string) {
    fs.mkdirSync(this.#pathIn(service, '/dev/shm'), { recursive: true });
    for (const mount of this.services[service].volumes) {
      const [name, target] = mount.split(':');
      const link = this.#pathIn(service, target);
      for (const folder of [this.volume(name), path.dirname(link)]) fs.mkdirSync(folder, { recursive: true });
      if (!fs.existsSync(link)) fs.symlinkSync(this.volume(name), link);
    }
  }

  #spawn(service: string, words: string[]) {
    this.#mount(service);
    const translate = (text: string) =>
      text
        .replace(/\b(host|nats)\d\b/g, (name) => this.address(name))
        .replaceAll('0.0.0.0', this.address(service))
        .replace(/\/(var\/lib\/apus|srv\/node|dev\/shm)\b/g, (folder) => this.#pathIn(service, folder));
    const given = Object.entries({ ...image.environment, ...this.services[service].environment });
    const env = {
      ...Object.fromEntries(given.map(([name, value]) => [name, translate(String(value))])),
      PATH: `${this.#root}/bin:${process.env.PATH}`,
      // A volume is a mount point in a container, and only a folder here.
      APUS_NO_MOUNT_CHECK: '1',
    };
    return new TestProcess('env', ['-C', translate(instruction('WORKDIR')), ...words.map(translate)], env);
  }
}
