import { Command, Option } from 'commander';
import { askHealth } from '#host';

async function healthcheck({ socket }: { socket: string }): Promise<void> {
  const { problems } = await askHealth(socket);
  console.log(problems.join('\n') || 'healthy');
  if (problems.length > 0) process.exitCode = 1;
}

export function healthcheckCommand(): Command {
  return new Command('healthcheck')
    .description("exit with 0 if this container's `up` or `run` can do its work, and with 1 if not")
    .addOption(
      new Option('--socket <path>', 'the APUS_HEALTH_SOCKET that the process was started with')
        .env('APUS_HEALTH_SOCKET')
        .makeOptionMandatory(),
    )
    .action(healthcheck);
}
