package agentd_test

import (
	"context"
	"fmt"
	"os"

	"github.com/peeragent/agentd/agentd"
)

func ExampleInit() {
	dir, err := os.MkdirTemp("", "example-")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)
	ctx := context.Background()
	config := agentd.DefaultConfig(dir)
	config.Name = "Acme"
	config.Listen, config.AdminListen = "127.0.0.1:0", "127.0.0.1:0"
	made, err := agentd.Init(ctx, config, "key")
	if err != nil {
		panic(err)
	}
	fmt.Println(made.DID[:len("did:key:")])
	// Output: did:key:
}
