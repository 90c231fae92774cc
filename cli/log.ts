import { type Logger, pino } from 'pino';
import { UsageError } from './errors.js';

/** Logs to standard error: JSON, or readable lines on a terminal. APUS_LOG_LEVEL overrides `level`. */
export async function openLog(name: string, level = 'info'): Promise<Logger> {
  level = process.env.APUS_LOG_LEVEL || level;
  const levels = [...Object.keys(pino.levels.values), 'silent'];
  if (!levels.includes(level)) throw new UsageError(`APUS_LOG_LEVEL must be one of ${levels.join(', ')}.`);
  if (!process.stderr.isTTY) return pino({ name, level }, pino.destination({ dest: 2, sync: true }));
  const { build } = await import('pino-pretty');
  const style = { singleLine: true, ignore: 'pid,hostname', translateTime: 'SYS:HH:MM:ss' };
  return pino({ name, level }, build({ ...style, destination: 2, sync: true }));
}
