package agentd

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/home"
	"github.com/peeragent/agentd/agentd/internal/base/identity"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/reconcile"
	"github.com/peeragent/agentd/storage"
	"github.com/peeragent/agentd/storage/bolt"
)

// Salvaged describes what [Salvage] found and did.
type Salvaged struct {
	DID  string `json:"did"`
	Home string `json:"home"`
	// Cause says what was wrong with the journal, and Commits how many were taken from it all the same.
	Cause   string `json:"cause"`
	Commits int    `json:"commits"`
	// LastEvent is the number of the last event that was kept, and LostAfter its time.
	// Whatever the node did later may be lost.
	LastEvent uint64    `json:"last_event"`
	LostAfter time.Time `json:"lost_after,omitzero"`
	// Copy is the folder that holds the files as they were found.
	Copy string `json:"copy"`
}

// Salvage makes the stopped node in config.Home able to start, when it cannot because
// its journal is missing, damaged or of another moment. The node then acts as one that
// was restored: it decides nothing for a peer until it has reconciled with that peer.
func Salvage(ctx context.Context, config Config) (Salvaged, error) {
	if config.Store != "" {
		return Salvaged{}, errors.New("there is nothing to salvage: this node's store is PostgreSQL, which needs no journal in the home")
	}
	if err := config.needFile(home.State); err != nil {
		return Salvaged{}, err
	}
	var result Salvaged
	err := bolt.Salvage(ctx, config.path(home.State), func(store storage.Store, loss bolt.Loss) (err error) {
		result, err = acceptLoss(ctx, config, state.New(store, nil, config.clock()), loss)
		return err
	})
	switch {
	case errors.Is(err, bolt.ErrWhole):
		return result, fmt.Errorf("there is nothing to salvage in %s: %w; start the node with `agentd run`", config.Home, err)
	case errors.Is(err, storage.ErrLocked):
		return result, fmt.Errorf("the node is running in %s (%w); salvage is for one that refuses to start", config.Home, storage.ErrLocked)
	}
	return result, advise(err)
}

// acceptLoss keeps a copy of the files, and then records the loss in one commit.
func acceptLoss(ctx context.Context, config Config, db *state.DB, loss bolt.Loss) (Salvaged, error) {
	if err := db.Ready(ctx); err != nil { // It refuses a newer format.
		return Salvaged{}, err
	}
	stored, err := identity.Stored(ctx, db)
	if err != nil {
		return Salvaged{}, err
	}
	result := Salvaged{DID: stored.DID, Home: config.Home, Cause: loss.Cause, Commits: loss.Kept}
	if result.Copy, err = keepAsFound(config, db.Now()); err != nil {
		return Salvaged{}, fmt.Errorf("cannot keep a copy of the store, so nothing was changed: %w", err)
	}
	err = db.Update(asOperator(ctx), func(tx *state.Tx) error {
		result.LastEvent, result.LostAfter = events.Last(tx).Seq, events.LastTime(tx)
		reconcile.MarkRestored(tx) // It goes by the last event, so it comes before the next.
		events.Append(tx, "node.salvaged", "", events.Data{
			"cause": loss.Cause, "lost_after": result.LostAfter.Format(time.RFC3339), "copy": filepath.Base(result.Copy),
		})
		return nil
	})
	return result, err
}

// keepAsFound copies the state and its journal to a new folder in the home.
func keepAsFound(config Config, now time.Time) (string, error) {
	dir, err := os.MkdirTemp(config.Home, "salvage-"+now.Format("20060102T150405Z")+"-")
	if err != nil {
		return "", err
	}
	err = copyFile(config.path(home.State), filepath.Join(dir, home.State))
	if info, missing := os.Stat(config.path(home.Journal)); missing == nil && !info.IsDir() {
		err = errors.Join(err, copyFile(config.path(home.Journal), filepath.Join(dir, home.Journal)))
	}
	if err != nil {
		return "", errors.Join(err, os.RemoveAll(dir))
	}
	home.SyncFolder(dir)
	home.SyncFolder(config.Home)
	return dir, nil
}

func copyFile(from, to string) error {
	source, err := os.Open(from) //nolint:gosec // It is in the home.
	if err != nil {
		return err
	}
	defer source.Close()
	target, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600) //nolint:gosec // It is in the home.
	if err != nil {
		return err
	}
	_, err = io.Copy(target, source)
	return errors.Join(err, target.Sync(), target.Close())
}
