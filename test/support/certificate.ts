import { execFileSync } from 'node:child_process';
import path from 'node:path';

/** A self-signed certificate for 127.0.0.1, which is its own authority. */
export function makeCertificate(folder: string, name = 'test') {
  const [cert, key] = [path.join(folder, `${name}.crt`), path.join(folder, `${name}.key`)];
  const request =
    '-x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -addext subjectAltName=IP:127.0.0.1';
  execFileSync(
    'openssl',
    ['req', ...request.split(' '), '-subj', `/CN=${name}`, '-out', cert, '-keyout', key],
    { stdio: 'ignore' },
  );
  return { cert, key };
}
