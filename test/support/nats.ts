import { rmSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { findNatsServer } from '../../packages/host/nats/find-server.js';
import { tempFolder, TestProcess } from './processes.js';
import { freePorts } from './wait.js';

export interface TestNats {
  url: string;
  /** Kills the server, and starts it again on the same port with nothing in its memory. */
  restart(): Promise<void>;
  stop(): Promise<void>;
}

async function startContainer(image: string, settings: string, port: number): Promise<TestNats> {
  const { GenericContainer, Wait } = await import('testcontainers');
  const container = await new GenericContainer(image)
    .withCopyContentToContainer([{ content: `${settings}\njetstream {}`, target: '/apus.conf' }])
    .withCommand(['--config', '/apus.conf'])
    .withExposedPorts({ container: 4222, host: port })
    .withWaitStrategy(Wait.forLogMessage('Server is ready'))
    .start();
  return {
    url: `nats://${container.getHost()}:${port}`,
    restart: () => container.restart({ timeout: 0 }),
    stop: async () => void (await container.stop()),
  };
}

export async function spawnNats(configFile: string) {
  return new TestProcess(await findNatsServer(), ['--config', configFile]).printed('Server is ready');
}

/** A real server with JetStream and no sign-in: the program that `apus up` would use, or APUS_TEST_NATS_IMAGE. */
export async function startNats({ maxPayload = 8 * 2 ** 20 } = {}): Promise<TestNats> {
  const port = await freePorts();
  const settings = `max_payload: ${maxPayload}`;
  const image = process.env.APUS_TEST_NATS_IMAGE;
  if (image) return startContainer(image, settings, port);

  const folder = tempFolder();
  const file = path.join(folder, 'nats.conf');
  writeFileSync(file, `${settings}\nlisten: "127.0.0.1:${port}"\njetstream { store_dir: "${folder}" }`);
  let server = await spawnNats(file);
  return {
    url: `nats://127.0.0.1:${port}`,
    async restart() {
      await server.stop('SIGKILL');
      server = await spawnNats(file);
    },
    async stop() {
      await server.stop('SIGKILL');
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
