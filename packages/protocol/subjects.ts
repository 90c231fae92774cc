/** The subjects between actors. Their variable tokens are ours: object names never appear in them. */
export const subjects = {
  /** Calls and replies for one process. */
  actor: (address: string): string => `apus.actor.${address}`,
  /** Calls for any one process that has a role. */
  role: (role: string): string => `apus.role.${role}`,
  /** `scope` narrows a notice to those who listen for it, with NATS wildcards if they like. */
  notice: (name: string, scope?: string): string => `apus.notice.${name}${scope ? `.${scope}` : ''}`,
};
