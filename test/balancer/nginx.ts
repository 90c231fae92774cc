import fs from 'node:fs';
import path from 'node:path';
import { eventually, isFree, makeCertificate, TestProcess } from '../support/index.js';

/** The manual's recipe, with only its addresses and files replaced. */
function recipeWith(replacements: Record<string, string>) {
  const page = fs.readFileSync(new URL('../../docs/load-balancer.md', import.meta.url), 'utf8');
  let recipe = /^```nginx\n([^]*?)^```/m.exec(page)![1]!;
  for (const [example, real] of Object.entries(replacements)) {
    if (!recipe.includes(example)) throw new Error(`the recipe has no ${example}`);
    recipe = recipe.replace(example, real);
  }
  return recipe;
}

/** Real nginx in one process, with TLS on `port`, in front of two proxies. */
export async function startNginx(folder: string, port: number, proxyPorts: [number, number]) {
  const { cert, key } = makeCertificate(folder);
  const recipe = recipeWith({
    '10.0.0.21:8080': `127.0.0.1:${proxyPorts[0]}`,
    '10.0.0.22:8080': `127.0.0.1:${proxyPorts[1]}`,
    'listen 443': `listen 127.0.0.1:${port}`,
    '/etc/apus/http.crt': cert,
    '/etc/apus/http.key': key,
    '/var/log/nginx/apus.log': path.join(folder, 'access.log'),
  });
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (name) => `${name}_temp_path temp;`,
  );
  const file = path.join(folder, 'nginx.conf');
  // Debian's nginx.conf turns compression on, so the recipe has to cope with that.
  const http = `access_log off; gzip on; ${temporary.join(' ')}\n${recipe}`;
  fs.writeFileSync(file, `daemon off; master_process off; pid nginx.pid; events {}\nhttp { ${http} }`);
  const nginx = new TestProcess('nginx', ['-p', folder, '-c', file, '-e', 'stderr'], {
    PATH: `${process.env.PATH}:/usr/sbin`,
  });
  await eventually(async () => !nginx.running || fs.existsSync(path.join(folder, 'nginx.pid')));
  if (await isFree(port)) throw new Error(`nginx did not start: ${nginx.output}`);
  return { process: nginx, url: `https://127.0.0.1:${port}`, ca: fs.readFileSync(cert) };
}
