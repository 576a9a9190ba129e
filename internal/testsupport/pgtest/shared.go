package pgtest

import (
	"context"
	"errors"
	"sync"
	"testing"

	"github.com/peeragent/agentd/internal/testsupport/testenv"
)

var (
	started *Cluster
	shared  = sync.OnceValues(func() (c *Cluster, err error) {
		started, err = Find(context.Background())
		return started, err
	})
)

// Need returns a cluster, or ends a test that cannot have one.
func Need(tb testing.TB, get func() (*Cluster, error)) *Cluster {
	tb.Helper()
	c, err := get()
	if errors.Is(err, ErrMissing) {
		testenv.Missing(tb, err.Error())
	}
	testenv.OK(tb, err)
	return c
}

// Shared returns the one server of this process's tests. TestMain must call [CloseShared].
func Shared(tb testing.TB) *Cluster { return Need(tb, shared) }

// URL returns an empty schema of that server, which lasts as long as the test.
func URL(tb testing.TB) string {
	tb.Helper()
	url, drop, err := Shared(tb).Schema(tb.Context())
	testenv.OK(tb, err)
	tb.Cleanup(func() { testenv.OK(tb, drop()) })
	return url
}

// CloseShared stops that server, if it was started.
func CloseShared() {
	if started != nil {
		started.Close()
	}
}
