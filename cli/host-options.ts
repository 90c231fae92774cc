import path from 'node:path';
import { type Command, Option } from 'commander';
import { commaList, DEFAULT_HOST, DEFAULT_PORT, MAX_PORT, programWithArguments } from '#host';
import { TRANSFER_MODES } from '#runtime/light';
import { publicUrl, trustedProxies } from './balancer-options.js';
import { wholeNumber } from './options.js';

const file = (name: string): string => path.resolve(name);

/** `--nats-ca` may also come from APUS_NATS_CA, and so on, unless another `variable` is named. */
export function hostOption(flags: string, description: string, variable?: string): Option {
  const option = new Option(flags, description);
  const name = variable ?? `APUS_${option.name().toUpperCase().replaceAll('-', '_')}`;
  // Compose files and templates write an empty value for a variable that was not given.
  return option.required && process.env[name] === '' ? option : option.env(name);
}

/** Where this host's root keys come from. */
export function keyringOptions(): Option[] {
  return [
    hostOption('--keyring <file>', 'the file of root keys (default: DIR/secrets/keyring)')
      .argParser(file)
      .conflicts('keyringCommand'),
    hostOption(
      '--keyring-command <program>',
      'take root keys from what this prints; with arguments: \'["program", "argument"]\'',
    ).argParser(programWithArguments),
  ];
}

/** The flags that `up` and `run` share. Each has the name of its key in DIR/etc/apus.json. */
export function addHostOptions(command: Command): Command {
  const options = [
    hostOption('--port <port>', `the first port (default: ${DEFAULT_PORT})`).argParser(
      wholeNumber(1, MAX_PORT),
    ),
    hostOption('--host <address>', `the address that HTTP listens on (default: ${DEFAULT_HOST})`),
    hostOption('--console-host <address>', `the console's, whatever --host is (default: ${DEFAULT_HOST})`),
    hostOption('--tls-cert <file>', 'serve HTTPS with this certificate chain').argParser(file),
    hostOption('--tls-key <file>', "the certificate's private key").argParser(file),
    ...keyringOptions(),
    hostOption('--s3-domains <names>', 'domains under which BUCKET.DOMAIN names an S3 bucket').argParser(
      commaList,
    ),
    hostOption('--public-url <url>', 'the URL at which clients reach the store').argParser(publicUrl),
    hostOption(
      '--trusted-proxies <ranges>',
      'addresses and CIDR ranges whose X-Forwarded-For and -Proto are believed',
    ).argParser(trustedProxies),
    hostOption('--nats <urls>', 'NATS servers with JetStream, separated by commas').argParser(commaList),
    hostOption('--nats-ca <file>', "use TLS on the bus, trusting this authority's certificate").argParser(
      file,
    ),
    hostOption('--nats-cert <file>', 'a client certificate for the bus').argParser(file),
    hostOption('--nats-key <file>', "that certificate's private key").argParser(file),
    hostOption('--nats-tls-first', 'start TLS before the greeting, for servers with handshake_first'),
    hostOption('--nats-creds <file>', 'sign in to the bus with this .creds file').argParser(file),
    hostOption('--nats-nkey <file>', 'sign in to the bus with the NKey seed in this file').argParser(file),
    hostOption(
      '--transfer <mode>',
      'bus: all bytes go through NATS; mixed (default): reads take direct links; direct: writes too',
    ).choices(TRANSFER_MODES),
    hostOption('--region <number>', 'the region that reads prefer').argParser(wholeNumber(0, 2 ** 31)),
  ];
  return options.reduce((all, option) => all.addOption(option), command);
}
