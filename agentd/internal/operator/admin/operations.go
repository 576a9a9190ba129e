package admin

import (
	"context"
	"errors"
	"io"
	"net/http"
	"os"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/operator/apikeys"
	"github.com/peeragent/agentd/agentd/internal/operator/backup"
	"github.com/peeragent/agentd/storage"
	"github.com/peeragent/agentd/wallet"
)

// Keys adds the routes of API keys.
func (a *API) Keys(s apikeys.Service) {
	List(a, Route{"GET /api-keys", access.Admin, "List API keys"}, s.List)
	Create(a, Route{"POST /api-keys", access.Admin, "Create an API key"}, s.Create)
	On(a, Route{"POST /api-keys/{id}/revoke", access.Admin, "Revoke an API key"}, s.Revoke)
	budgetRoutes(a, "/api-keys", "an API key", s.SetBudget)
}

// Wallet adds the routes of backups and of the wallet's secret. A backup is spooled in dir.
func (a *API) Wallet(db *state.DB, source backup.Source, dir string) {
	Stream(a, Route{"POST /backup", access.Admin, "Take a backup"}, "application/octet-stream", func(ctx context.Context, _ struct{}, out *Sink) error {
		if err := note(ctx, db, "backup.requested"); err != nil {
			return err
		}
		file, err := source.Spool(ctx, dir)
		if err != nil {
			return err
		}
		defer os.Remove(file.Name())
		defer file.Close()
		_, err = io.Copy(out, file)
		return err
	})
	Create(a, Route{"POST /wallet/passphrase", access.Admin, "Change the passphrase"}, func(ctx context.Context, in api.PassphraseChange) (struct{}, error) {
		present, err := wallet.KeyFile([]byte(in.KeyFile))
		if in.Passphrase != "" {
			present, err = wallet.Passphrase(in.Passphrase), nil
		}
		if err == nil {
			_, err = wallet.Open(ctx, source.WalletStore, present)
		}
		if err != nil && !errors.Is(err, storage.ErrUnavailable) {
			return struct{}{}, fault.New(http.StatusForbidden, "forbidden", "the present secret is needed: %v", err)
		}
		if err == nil {
			err = source.Wallet.ChangeSecret(ctx, wallet.Passphrase(in.New))
		}
		if err != nil {
			return struct{}{}, err
		}
		return struct{}{}, note(ctx, db, "passphrase.changed")
	})
}

// note logs what a caller does outside the state.
func note(ctx context.Context, db *state.DB, eventType string) error {
	return db.Update(ctx, func(tx *state.Tx) error {
		events.Append(tx, eventType, "", nil)
		return nil
	})
}
