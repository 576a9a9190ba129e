package tap_test

import (
	"fmt"

	"github.com/peeragent/agentd/protocols/tap"
)

func ExampleParseAsset() {
	asset, err := tap.ParseAsset("eip155:1/erc20:0xA0b86991c6218b36c1d19D4a2e9Eb0cE3606eB48")
	if err != nil {
		panic(err)
	}
	fmt.Println(asset.Chain())
	// Output: eip155:1
}
