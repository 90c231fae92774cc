// Parses the flags for a store behind a load balancer. An empty value takes a setting back.
import { publicUrlProblem, trustedProxiesProblem } from '#forwarding';
import { commaList, StartRefusal } from '#host';

/** Commander's own refusal would print the value, which may hold a password. */
export function publicUrl(text: string): string {
  const url = text.trim();
  const problem = url && publicUrlProblem(url);
  if (problem) throw new StartRefusal(`--public-url: ${problem}. An example is https://s3.example.com`);
  return url;
}

export function trustedProxies(text: string): string[] {
  const ranges = commaList(text);
  const problem = trustedProxiesProblem(ranges);
  if (problem) throw new StartRefusal(`--trusted-proxies: ${problem}.`);
  return ranges;
}
