import { type HttpAnswer, Client, md5 } from './client.js';

/** Headers that are not compared: they belong to one request or one connection, or to how a body is framed. */
const PASSING =
  /^(date|connection|keep-alive|transfer-encoding|vary|server|x-trans-id|x-openstack-request-id)$/;
const LISTINGS = [
  '?format=json',
  '?format=json&delimiter=/',
  '?format=json&prefix=sizes/&reverse=true',
  '?format=xml',
  '',
];

export type Answers = Map<string, Record<string, unknown>>;

function digest({ status, headers, body }: HttpAnswer, isListing: boolean): Record<string, unknown> {
  if (status >= 300) return { status };
  const kept = Object.entries(headers).filter(
    ([name]) => !PASSING.test(name) && !(isListing && name === 'content-length'),
  );
  const isJson = isListing && body.length > 0 && headers['content-type']?.includes('json');
  const content: unknown = isJson ? JSON.parse(body.toString()) : isListing ? body.toString() : md5(body);
  return { status, ...Object.fromEntries(kept), body: content };
}

/** Every GET, HEAD and listing of these paths, as the owner; and what three others are allowed. */
export async function collectAnswers(url: string, paths: readonly string[]): Promise<Answers> {
  const owner = await Client.signIn(url, 'test:tester', 'testing');
  const others = {
    guest: await Client.signIn(url, 'test2:tester2', 'testing2'),
    reader: await Client.signIn(url, 'test:tester3', 'testing3'),
    anonymous: Client.anonymous(url),
  };
  const answers: Answers = new Map();
  for (const path of paths) {
    const isListing = !path.includes('/');
    const note = async (method: string, query: string, headers = {}): Promise<void> => {
      // Swift's disks have not converged, and without this any one of them may answer.
      const answer = await owner.ask(method, path + query, { ...headers, 'x-newest': 'true' });
      answers.set(`${method} /${path}${query} ${Object.values(headers).join()}`, digest(answer, isListing));
    };
    await note('HEAD', '');
    for (const query of isListing ? LISTINGS : ['', '?multipart-manifest=get']) await note('GET', query);
    if (!isListing) await note('GET', '', { range: 'bytes=-70001' });
    for (const [who, client] of Object.entries(others)) {
      const { status } = await client.ask('GET', path, { 'x-newest': 'true' });
      answers.set(`GET /${path} as ${who}`, { status });
    }
  }
  return answers;
}
