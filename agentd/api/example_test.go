package api_test

import (
	"errors"
	"fmt"

	"github.com/peeragent/agentd/agentd/api"
)

func ExampleError() {
	err := fmt.Errorf("cannot pay: %w", &api.Error{Status: 422, Code: "over_budget"})
	if refusal, ok := errors.AsType[*api.Error](err); ok {
		fmt.Println(refusal.Status, refusal.Code)
	}
	// Output: 422 over_budget
}
