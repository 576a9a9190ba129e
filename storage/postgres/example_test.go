package postgres_test

import (
	"context"
	"os"

	"github.com/peeragent/agentd/storage"
	"github.com/peeragent/agentd/storage/postgres"
)

// This example needs a database, so the tests compile it and do not run it.
func ExampleOpen() {
	ctx := context.Background()
	store, err := postgres.Open(ctx, os.Getenv("AGENTD_STORE"))
	if err != nil {
		panic(err)
	}
	defer store.Close()
	err = store.Update(ctx, func(tx storage.Tx) error { return tx.Put("orders", "1", []byte("paid")) })
	if err != nil {
		panic(err)
	}
}
