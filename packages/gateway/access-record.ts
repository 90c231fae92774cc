// What the access log and the trace say of one request: who made it, what it asked for, and how that went. It keeps two
// decisions however many were made, so a bulk request's line is as short as any other.
import { type Action, ACTIONS, type DecisionGround, type Principal, type Resource } from '#auth';
import type { RequestDescription, RequestFailure } from '#runtime';
import type { DecisionRecord, GatewayCaller } from './caller.js';

export type ActionClass = 'read' | 'list' | 'write' | 'delete';

/** The keys that a request's line in the log gets. See docs/monitoring.md#the-access-log. */
export interface AccessFields {
  user?: string;
  keyId?: string;
  action?: Action;
  resource?: string;
  decision?: 'allowed' | 'denied';
  decidedBy?: DecisionGround | FrontEndRefusal['decidedBy'];
  statement?: string;
  lacks?: Action;
  denials?: number;
  reason?: string;
  claimedId?: string;
}

/** A refusal that was not the gateway's decision. */
interface FrontEndRefusal {
  decidedBy: 'credentials' | 'form-policy' | 'front-end';
  /** It must not hold a secret, a token or a signature. */
  reason?: string;
  /** Only an id that the store knows, since any other may be a secret that was put in the wrong place. */
  claimedId?: string;
}

const MAX_TEXT_LENGTH = 200;
/** The longest names of an account, a container and an object, and two slashes. */
const MAX_RESOURCE_LENGTH = 1538;

function classOf(action: Action): ActionClass {
  if (action.startsWith('s3:List')) return 'list';
  if (action.startsWith('s3:Delete') || action === 's3:AbortMultipartUpload') return 'delete';
  return ACTIONS[action].needs === 'read' ? 'read' : 'write';
}

const changes = (action: Action): boolean => ['write', 'delete'].includes(classOf(action));

function pathOfResource({ account, container, object }: Resource): string {
  const path = container ? `${account}/${container}${object ? `/${object}` : ''}` : account;
  return path.slice(0, MAX_RESOURCE_LENGTH);
}

export class AccessRecord {
  /** Whoever has proved to be the sender. */
  principal: Principal | undefined;
  /** What the request asks for. It is shown if the request ends before the gateway has decided anything. */
  intent: { action: Action; resource: Resource } | undefined;
  /** What a trace goes by, where the request names it outright. A bulk request's decisions are on other names. */
  target: Resource | undefined;
  /** The account that a signature is for. An `intent` may not know its account. */
  account: string | undefined;
  /** Why the client did not get all that it asked for. */
  failure: RequestFailure | undefined;
  /** The first decision on a change, or else the first of all. So a copy goes by its target in every API. */
  #main: DecisionRecord | undefined;
  #firstDenial: DecisionRecord | undefined;
  #denials = 0;
  #refusal: FrontEndRefusal | undefined;

  /** The bucket that the request has used, if that exists, and how. */
  get use(): { bucket: Resource; kind: ActionClass } | undefined {
    const main = this.#main;
    return main?.bucketExists ? { bucket: main.resource, kind: classOf(main.action) } : undefined;
  }

  get action(): Action | undefined {
    return (this.#main ?? this.intent)?.action;
  }

  /** Notes the caller's decisions from now on. */
  follow(caller: GatewayCaller): GatewayCaller {
    caller.onDecision = (record) => {
      if (!this.#main || (changes(record.action) && !changes(this.#main.action))) this.#main = record;
      if (record.right) return;
      this.#firstDenial ??= record;
      this.#denials++;
    };
    return caller;
  }

  /** Only the first refusal counts, since it knows the cause best. */
  refuse(decidedBy: FrontEndRefusal['decidedBy'], reason: string, claimedId?: string): void {
    this.#refusal ??= { decidedBy, reason: reason.slice(0, MAX_TEXT_LENGTH), claimedId };
  }

  /** For a failure that is answered, also within a reply of success. The first counts, unless a later one is the store's. */
  fail(status: number, cause: string): void {
    if (!this.failure || (status >= 500 && this.failure.status < 500)) this.failure = { status, cause };
  }

  /** What the request's trace says of it so far. It goes by `path` until it is known to be for an account. */
  facts(method: string, path: string): RequestDescription {
    const { action } = this;
    const resource = this.target ?? (this.#main ?? this.intent)?.resource;
    const account = resource?.account || this.account;
    return {
      method: method === 'GET' && action && classOf(action) === 'list' ? 'LIST' : method,
      action,
      subject: resource && account ? pathOfResource({ ...resource, account }) : path,
    };
  }

  fields(status: number): AccessFields {
    const decided = this.#firstDenial ?? this.#main;
    const asked = decided ?? this.intent;
    const fields: AccessFields = {
      user: this.principal?.name,
      keyId: this.principal?.key?.id,
      action: asked?.action,
      resource: asked && pathOfResource(asked.resource),
    };
    if (!this.#firstDenial && (this.#refusal || status === 401 || status === 403))
      return { ...fields, decision: 'denied', decidedBy: 'front-end', ...this.#refusal };
    if (!decided) return fields;
    fields.decision = decided.right ? 'allowed' : 'denied';
    fields.decidedBy = decided.by;
    fields.statement = decided.statement?.slice(0, MAX_TEXT_LENGTH);
    fields.lacks = decided.lacks;
    if (this.#denials > 1) fields.denials = this.#denials;
    return fields;
  }
}
