package postgres

import (
	"testing"

	"github.com/peeragent/agentd/internal/testsupport/pgtest"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

func TestASessionsSettings(t *testing.T) {
	const show = `SELECT concat_ws(' ', current_setting('synchronous_commit'), current_setting('statement_timeout'),
		current_setting('lock_timeout'), current_setting('idle_in_transaction_session_timeout'),
		current_setting('plan_cache_mode'), current_setting('jit'), current_setting('enable_seqscan'), current_setting('enable_bitmapscan'))`
	url := pgtest.URL(t)
	for given, want := range map[string]string{"off": "on", "local": "on", "remote_write": "on", "remote_apply": "remote_apply"} {
		store := Must(Open(t.Context(), url+"&statement_timeout=1min&synchronous_commit="+given))
		var readers, writer string
		OK(t, store.readers.QueryRow(t.Context(), show).Scan(&readers))
		OK(t, store.writing.QueryRow(t.Context(), show).Scan(&writer))
		OK(t, store.Close())
		Equal(t, readers, want+" 0 10s 30s force_generic_plan off off off")
		Equal(t, writer, readers)
	}
}
