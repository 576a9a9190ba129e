package core_test

import (
	"fmt"

	"github.com/peeragent/agentd/protocols/core"
)

func ExampleQueries_Answer() {
	asked := core.Queries{Queries: []core.Query{{FeatureType: "protocol", Match: "https://didcomm.org/trust-ping/*"}}}
	answer := asked.Answer([]core.Feature{
		{FeatureType: "protocol", ID: "https://didcomm.org/trust-ping/2.0"},
		{FeatureType: "protocol", ID: "https://didcomm.org/basicmessage/2.0"},
	})
	for _, feature := range answer.Disclosures {
		fmt.Println(feature.ID)
	}
	// Output: https://didcomm.org/trust-ping/2.0
}
