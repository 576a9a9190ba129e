package did_test

import (
	"fmt"

	"github.com/peeragent/agentd/didcomm/did"
)

func ExampleWebURL() {
	address, err := did.WebURL("did:web:bank.example")
	if err != nil {
		panic(err)
	}
	fmt.Println(address)
	// Output: https://bank.example/.well-known/did.json
}
