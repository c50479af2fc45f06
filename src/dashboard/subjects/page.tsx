import { useState } from 'preact/hooks';
import type { SubjectKind } from '../../admin/views.js';
import { api } from '../api.js';
import { ActionResult } from '../controls/feedback.js';
import { Page } from '../controls/page.js';
import { KIND_NAMES } from '../format.js';
import { saveFile } from '../save-file.js';
import { useAction } from '../use-action.js';
import { SubjectDetail } from './detail.js';
import { SubjectList } from './list.js';
import { Lookup } from './lookup.js';
import { RestoreDialog } from './restore-dialog.js';

const isKind = (text: string): text is SubjectKind => Object.hasOwn(KIND_NAMES, text);

async function downloadBackup(): Promise<string> {
  const name = `weir-backup-${new Date().toISOString().slice(0, 10)}.json`;
  saveFile(name, await api.backup());
  return `Saved the admin rules and subjects' settings as ${name}.`;
}

export function SubjectsPage({ route: [kind = '', id] }: { route: string[] }) {
  const action = useAction();
  const [isRestoring, setRestoring] = useState(false);
  const [listVersion, setListVersion] = useState(0);

  function close(done?: string) {
    setRestoring(false);
    setListVersion((version) => version + 1);
    if (done) action.run(async () => done);
  }

  const actions = (
    <div class="row">
      <button type="button" aria-disabled={action.busy} onClick={() => action.run(downloadBackup)}>
        Download backup
      </button>
      <button type="button" onClick={() => setRestoring(true)}>
        Restore backup
      </button>
    </div>
  );
  return (
    <Page
      title="Subjects"
      note="See why a user, an API key or an address is limited, and give it a tier, a limit or a block."
      actions={actions}
    >
      <Lookup />
      {isKind(kind) && id ? (
        <SubjectDetail key={`${kind} ${id}`} name={{ kind, id }} />
      ) : (
        <SubjectList version={listVersion} />
      )}
      <div class="toast">
        <ActionResult action={action} />
      </div>
      {isRestoring && <RestoreDialog onClose={close} />}
    </Page>
  );
}
