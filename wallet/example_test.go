package wallet_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"

	"github.com/peeragent/agentd/storage/bolt"
	"github.com/peeragent/agentd/wallet"
)

func ExampleCreate() {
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

	secret, err := wallet.KeyFile(wallet.NewKeyFile())
	if err != nil {
		panic(err)
	}
	keys, err := wallet.Create(ctx, store, secret)
	if err != nil {
		panic(err)
	}
	sealed := keys.Seal("webhook", []byte("a secret"))
	opened, err := keys.Unseal("webhook", sealed)
	if err != nil {
		panic(err)
	}
	fmt.Println(string(opened))
	// Output: a secret
}
