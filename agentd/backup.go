package agentd

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/home"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/operator/backup"
	"github.com/peeragent/agentd/wallet"
)

// Backup writes a backup of the stopped node in config.Home, whose wallet it must be
// able to unlock. It migrates nothing. For a running node, use its client.
func Backup(ctx context.Context, config Config, out io.Writer) (err error) {
	defer func() { err = advise(err) }()
	secret, err := config.secret()
	if err != nil {
		return err
	}
	stores, err := openStores(ctx, config, false)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, stores.close()) }()
	w, err := wallet.Open(ctx, stores.wallet, secret)
	if err != nil {
		return err
	}
	db := state.New(stores.state, w, config.clock())
	if err := db.Ready(ctx); err != nil { // It refuses a newer format.
		return err
	}
	if err := db.Update(asOperator(ctx), func(tx *state.Tx) error {
		events.Append(tx, "backup.requested", "", nil)
		return nil
	}); err != nil {
		return err
	}
	return stores.backupSource(config, w).Write(ctx, out)
}

// asOperator names the actor of what is done to a stopped node.
func asOperator(ctx context.Context) context.Context {
	return state.WithActor(ctx, access.OperatorName)
}

func (c *Config) clock() func() time.Time {
	if c.Now == nil {
		return time.Now
	}
	return c.Now
}

func (s stores) backupSource(config Config, w *wallet.Wallet) backup.Source {
	return backup.Source{Wallet: w, WalletStore: s.wallet, State: s.state, ConfigFile: config.path(home.Config)}
}

func (n *Node) backupSource(w *wallet.Wallet) backup.Source {
	return n.stores.backupSource(n.config, w)
}

// keepCopy backs the node up in its own home, before a migration.
func (n *Node) keepCopy(ctx context.Context, w *wallet.Wallet, format int) error {
	path := n.config.path(fmt.Sprintf("format-%d.backup", format))
	n.config.Logger.Info("the state needs migrating, so a copy is written first", "file", path)
	file, err := n.backupSource(w).Spool(ctx, n.config.Home)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close(), os.Rename(file.Name(), path))
}
