package storage_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/peeragent/agentd/storage"
	"github.com/peeragent/agentd/storage/bolt"
)

func ExampleStore() {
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

	// An update that fails leaves nothing behind.
	err = store.Update(ctx, func(tx storage.Tx) error {
		if err := tx.Put("orders", "1", []byte("paid")); err != nil {
			return err
		}
		return errors.New("out of stock")
	})
	fmt.Println(err)
	err = store.View(ctx, func(tx storage.Tx) error {
		value, err := tx.Get("orders", "1")
		fmt.Println(len(value), "bytes")
		return err
	})
	if err != nil {
		panic(err)
	}
	// Output:
	// out of stock
	// 0 bytes
}
