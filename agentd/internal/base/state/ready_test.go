package state

import (
	"context"
	"errors"
	"testing"
	"time"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/storage"
)

func TestReadinessDoesNotWaitBehindAStuckWrite(t *testing.T) {
	db := newDB(t)
	OK(t, db.Update(t.Context(), func(tx *Tx) error {
		meta.Put(tx, formatKey, 1)
		return nil
	}))
	db.failing.Store(true)
	stuck, ended := make(chan struct{}), make(chan error, 1)
	holding, release := context.WithCancel(t.Context())
	defer release()
	go func() {
		ended <- db.Update(t.Context(), func(*Tx) error {
			close(stuck)
			<-holding.Done()
			return nil
		})
	}()
	<-stuck
	Eventually(t, true, func() bool {
		ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
		defer cancel()
		return errors.Is(db.Ready(ctx), storage.ErrUnavailable)
	})
	release()
	OK(t, <-ended)
	Eventually(t, nil, func() error { return db.Ready(t.Context()) })
}
