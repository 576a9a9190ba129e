package agentd

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/home"
	"github.com/peeragent/agentd/storage"
	"github.com/peeragent/agentd/storage/bolt"
)

// tendEvery bounds how long an idle node goes without noticing that its journal is gone.
const tendEvery = 100 * time.Millisecond

// tendJournal has a bbolt store look after its files until ctx ends, and logs what it finds.
func (n *Node) tendJournal(ctx context.Context) {
	store, ok := n.stores.state.(*bolt.Store)
	if !ok {
		return
	}
	ticker := time.NewTicker(tendEvery)
	defer ticker.Stop()
	var told bolt.Health
	for ctx.Err() == nil {
		told = n.logHealth(told, store.Health())
		select {
		case <-ctx.Done():
		case <-ticker.C:
		}
		store.Tend()
	}
	n.logHealth(told, store.Health())
}

// logHealth logs what has changed, and returns the present health.
func (n *Node) logHealth(told, now bolt.Health) bolt.Health {
	log := n.config.Logger
	if now.Dropped > told.Dropped {
		log.Warn("gave up the journal, and lost no commit", "cause", now.Cause)
	}
	switch {
	case now.Problem == nil && told.Problem != nil:
		log.Info("the store and its journal work again")
	case now.Problem != nil && (told.Problem == nil || told.Problem.Error() != now.Problem.Error()):
		log.Warn("the store needs attention", "error", now.Problem)
	}
	return now
}

// describe adds the health of a bbolt store to a status.
func (s stores) describe(status *api.Status) {
	store, ok := s.state.(*bolt.Store)
	if !ok {
		return
	}
	health := store.Health()
	status.JournalsDropped = health.Dropped
	if health.Problem != nil {
		status.StoreProblem = health.Problem.Error()
	}
}

// checkJournal asks a running node about its store, and reads that of a stopped one as the next start would.
func (c *Config) checkJournal(ctx context.Context) (string, error) {
	if c.Store != "" {
		return "PostgreSQL needs none", nil
	}
	if err := c.needFile(home.State); err != nil {
		return "", err
	}
	err := bolt.Check(c.path(home.State))
	if errors.Is(err, storage.ErrLocked) {
		return c.askAboutJournal(ctx)
	} else if err != nil {
		return "", fmt.Errorf(startWouldFail+"%s: %w", home.State, advise(err))
	}
	if info, err := os.Lstat(c.path(home.Journal)); err == nil && info.IsDir() {
		return "", fmt.Errorf("it cannot be made, because %s is a folder; move that away", c.path(home.Journal))
	}
	return "nothing is missing from it", nil
}

func (c *Config) askAboutJournal(ctx context.Context) (string, error) {
	status, err := c.runningStatus(ctx)
	switch {
	case err != nil:
		return "", err
	case status.StoreProblem != "":
		return "", errors.New(status.StoreProblem)
	case status.JournalsDropped > 0:
		return fmt.Sprintf("it works, after %d had to be replaced with no commit lost; the log says why", status.JournalsDropped), nil
	}
	return "it works", nil
}
