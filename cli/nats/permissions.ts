/** Who signs in to the bus. `operator` is for commands, and for a process with roles of several kinds. */
export const LOGINS = ['storage', 'proxy', 'background', 'operator'] as const;
export type Login = (typeof LOGINS)[number];

export interface Permissions {
  publish: { allow: string[]; deny?: string[] };
  subscribe: { allow: string[]; deny?: string[] };
}

export function permissionsOf(_login: Login): Permissions {
  return { publish: { allow: ['>'] }, subscribe: { allow: ['>'] } };
}
