package agentd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"regexp"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/identity"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/operator/backup"
	"github.com/peeragent/agentd/agentd/internal/payments/reconcile"
	"github.com/peeragent/agentd/internal/textfile"
	"github.com/peeragent/agentd/storage"
	"github.com/peeragent/agentd/wallet"
)

// Restore makes a node in config.Home from a backup. The backup opens with
// config.Passphrase or, if keyFile is set, with that copy of the node's key file.
// The whole file is checked before anything is written, and a home that holds a
// node is refused. The node's settings are those in the backup, except that its
// store is config.Store.
func Restore(ctx context.Context, config Config, file io.ReadSeeker, keyFile string) (Initialized, error) {
	return adopt(config, keyFile, func(secret wallet.Secret) (id string, settings []byte, err error) {
		if err := backup.Read(file, secret, func(r backup.Record) error {
			if r.Part == backup.PartConfig {
				settings, err = textfile.Clean(r.Value)
			}
			return cmp.Or(err, ctx.Err())
		}); err != nil {
			return "", nil, fmt.Errorf("cannot restore the backup: %w", err)
		}
		id, err = load(ctx, config, file, secret)
		return id, append(config.storeSetting(), storeLine.ReplaceAll(settings, nil)...), err
	})
}

var storeLine = regexp.MustCompile(`(?m)^[ \t]*["']?store["']?[ \t]*=.*\n?`)

// load fills new stores from a backup, and returns the node's DID.
func load(ctx context.Context, config Config, file io.ReadSeeker, secret wallet.Secret) (id string, err error) {
	stores, err := openStores(ctx, config, true)
	if err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, stores.close()) }()
	var batch, keys []backup.Record
	if _, err = file.Seek(0, io.SeekStart); err != nil {
		return "", err
	}
	err = backup.Read(file, secret, func(r backup.Record) (err error) {
		switch r.Part {
		case backup.PartWallet:
			keys = append(keys, r)
		case backup.PartState:
			if batch = append(batch, r); len(batch) == 5000 {
				batch, err = nil, putAll(ctx, stores.state, batch)
			}
		}
		return err
	})
	if err == nil {
		err = putAll(ctx, stores.state, batch)
	}
	db := state.New(stores.state, nil, time.Now)
	if err == nil {
		err = db.Update(ctx, func(tx *state.Tx) error {
			reconcile.MarkRestored(tx)
			return nil
		})
	}
	if err == nil {
		err = putAll(ctx, stores.wallet, keys) // Last, so that an interrupted restore cannot be run.
	}
	if err != nil {
		return "", err
	}
	stored, err := identity.Stored(ctx, db)
	return stored.DID, err
}

func putAll(ctx context.Context, store storage.Store, records []backup.Record) error {
	return store.Update(ctx, func(tx storage.Tx) error {
		for _, r := range records {
			if err := tx.Put(r.Table, r.Key, r.Value); err != nil {
				return err
			}
		}
		return nil
	})
}
