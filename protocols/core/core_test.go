package core_test

import (
	"testing"

	"github.com/go-json-experiment/json/jsontext"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/protocols/core"
)

func TestAProblemsExtraArgumentsAreAppended(t *testing.T) {
	problem := core.Problem{Comment: "over {2}, not {4}", Args: []jsontext.Value{[]byte(`"today"`), []byte("100"), []byte("null")}}
	Equal(t, problem.Text(), "over 100, not ?, today, ?")
}
