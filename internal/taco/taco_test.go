package taco_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/peeragent/agentd/internal/taco"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

func set(text string) taco.Set {
	return taco.SetOf(strings.Fields(strings.ReplaceAll(" "+text, " ", " taco:")))
}

func TestCombinationRules(t *testing.T) {
	offered := set("trade:mechanical csi:23 task:estimate task:takeoff")
	for _, c := range []struct{ token, task, project, refusal string }{
		{"trade:mechanical", "takeoff", "", ""},
		{"trade:electrical", "takeoff", "", "trade scopes"},
		{"trade:mechanical:read", "takeoff", "", "trade scopes"},
		{"trade:mechanical:admin task:estimate", "estimate", "", ""},
		{"trade:mechanical task:estimate", "takeoff", "", "task scopes"},
		{"trade:electrical task:estimate", "estimate", "", "trade scopes"},
		{"csi:23", "", "", ""},
		{"csi:26 task:estimate", "estimate", "", "csi scopes"},
		{"task:estimate", "", "", "task scopes"},
		{"task:rfi", "rfi", "", "does not take"},
		{"project:P1", "estimate", "P1", "beside it"},
		{"task:estimate project:P1", "estimate", "P1", ""},
		{"task:estimate project:P1:read", "estimate", "P1", "project scopes"},
		{"task:estimate project:P1", "estimate", "P2", "project scopes"},
		{"task:estimate", "estimate", "P1", "project scopes"},
		{"registry:read", "", "", "no trade"},
	} {
		err := set(c.token).Permits(taco.Write, taco.Work{TaskType: c.task, Project: c.project}, offered, false)
		if (err == nil) != (c.refusal == "") || !strings.Contains(fmt.Sprint(err), c.refusal) {
			t.Errorf("%+v: got %v", c, err)
		}
	}
	Contains(t, set("trade:mechanical project:P1").Permits(taco.Read, taco.Work{}, offered, true), "project scopes")
	Contains(t, set("trade:mechanical").CheckNarrows(set("trade:mechanical task:estimate")), "every task")
	Contains(t, set("task:estimate").CheckNarrows(set("csi:23 task:estimate")), "every csi")
	Contains(t, set("task:estimate").CheckNarrows(set("trade:mechanical:read task:estimate")), "stronger action")
	for _, text := range []string{"taco:trade", "taco:trade:", "taco:crew:a", "taco:task:a:delete", "taco:project:*", "taco:registry:admin", "taco:task:a\n"} {
		Contains(t, Err(taco.Parse(text)), "not a TACO scope")
	}
}
