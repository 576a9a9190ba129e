package agentd_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/storage"
	"github.com/peeragent/agentd/storage/bolt"
)

// loseJournal returns a stopped node's state as a crash would leave it, had its journal then been deleted.
func loseJournal(t *testing.T, n *world.Node) []byte {
	path := filepath.Join(n.Config.Home, "state.db")
	store := Must(bolt.OpenJournaled(path))
	defer store.Close()
	return ReadFile(t, path)
}

func TestASalvagedNodeSpendsNoLimitTwice(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.Pair(w.NewNode("A"), w.Node("B"), world.Limited)
	path := filepath.Join(p.B.Config.Home, "state.db")
	p.Transfer("100")
	w.Quiet(p.A, p.B)
	Contains(t, Err(agentd.Salvage(ctx, p.B.Config)), "the node is running")
	p.B.Stop()
	Contains(t, Err(agentd.Salvage(ctx, p.B.Config)), "nothing to salvage")
	found, then := loseJournal(t, p.B), w.Now()
	p.B.Start()
	p.Transfer("100")
	w.Quiet(p.A, p.B)
	p.B.Stop()
	OK(t, os.WriteFile(path, found, 0o600))
	Contains(t, Err(agentd.Open(ctx, p.B.Config)), "which is missing", "agentd salvage")
	diagnosis := fmt.Sprint(agentd.Diagnose(ctx, p.B.Config.Home))
	Contains(t, diagnosis, "the next start would fail", "agentd salvage", "mend what failed above")
	Equal(t, strings.Contains(diagnosis, "agentd run"), false)

	later := p.B.Config
	later.Now = func() time.Time { return then.Add(time.Hour) }
	salvaged := Must(agentd.Salvage(ctx, later))
	Equal(t, salvaged.DID, p.B.DID)
	Equal(t, salvaged.LostAfter.IsZero() || salvaged.LostAfter.After(then), false)
	Equal(t, bytes.Equal(ReadFile(t, filepath.Join(salvaged.Copy, "state.db")), found), true)

	p.B.Start()
	Contains(t, p.Transfer("100").Reason, "daily limit")
	Equal(t, w.Used(p.B, p.Connection), "200")
	Equal(t, w.Reconciled(p.B, p.A.DID).State, api.Reconciled)
	Equal(t, w.Logged(p.B, "node.salvaged")[0].Seq, salvaged.LastEvent+1)
	Contains(t, w.Logged(p.B, "node.restored")[0].Data, salvaged.LostAfter.Format(time.RFC3339))
}

func TestANewerFormatIsNeitherSalvagedNorBackedUp(t *testing.T) {
	n := world.New(t).Node("A")
	n.Stop()
	world.Edit(t, n, func(tx storage.Tx) error { return tx.Put("meta", "format", []byte("99")) })
	Contains(t, agentd.Backup(t.Context(), n.Config, new(bytes.Buffer)), "upgrade agentd")
	OK(t, os.WriteFile(filepath.Join(n.Config.Home, "state.db"), loseJournal(t, n), 0o600))
	Contains(t, Err(agentd.Salvage(t.Context(), n.Config)), "upgrade agentd")
}

func TestAStoppedNodeIsBackedUpAndAStartRemovesUnfinishedBackups(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	n := w.NewNode("A")
	Must(n.SetRate(ctx, api.Rate{Asset: "EUR", Currency: "USD", Price: "1.25"}))
	n.Stop()
	var backup bytes.Buffer
	guess := n.Config
	guess.Passphrase = "a wrong guess"
	Equal(t, agentd.Backup(ctx, guess, &backup) != nil && backup.Len() == 0, true)
	OK(t, agentd.Backup(ctx, n.Config, &backup))

	unfinished := filepath.Join(n.Config.Home, ".backup-123")
	OK(t, os.WriteFile(unfinished, nil, 0o600))
	n.Start()
	Equal(t, errors.Is(Err(os.Stat(unfinished)), os.ErrNotExist), true)

	w.Restore(n, backup.Bytes())
	Contains(t, Must(n.Rates(ctx, api.Paging{})), "1.25")
	Equal(t, w.Logged(n, "backup.requested")[0].Actor, "operator")
}
