package bolt_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"

	"github.com/peeragent/agentd/storage"
	"github.com/peeragent/agentd/storage/bolt"
)

func ExampleOpen() {
	dir, err := os.MkdirTemp("", "example-")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)
	ctx := context.Background()
	store, err := bolt.Open(filepath.Join(dir, "state.db"))
	if err != nil {
		panic(err)
	}
	defer store.Close()

	err = store.Update(ctx, func(tx storage.Tx) error { return tx.Put("orders", "1", []byte("paid")) })
	if err != nil {
		panic(err)
	}
	err = store.View(ctx, func(tx storage.Tx) error {
		value, err := tx.Get("orders", "1")
		fmt.Println(string(value))
		return err
	})
	if err != nil {
		panic(err)
	}
	// Output: paid
}
