import type { Action } from '#auth';

const FOR_VERSION: Partial<Record<Action, Action>> = {
  's3:GetObject': 's3:GetObjectVersion',
  's3:GetObjectAttributes': 's3:GetObjectVersionAttributes',
  's3:GetObjectAcl': 's3:GetObjectVersionAcl',
  's3:GetObjectTagging': 's3:GetObjectVersionTagging',
  's3:PutObjectAcl': 's3:PutObjectVersionAcl',
  's3:PutObjectTagging': 's3:PutObjectVersionTagging',
  's3:DeleteObjectTagging': 's3:DeleteObjectVersionTagging',
  's3:DeleteObject': 's3:DeleteObjectVersion',
  'apus:LocateObject': 'apus:LocateObjectVersion',
};

/** The action that a request needs in place of `action` if it names a version, even the null one. */
export function actionFor(action: Action, versionId: string | undefined): Action {
  return versionId === undefined ? action : (FOR_VERSION[action] ?? action);
}
