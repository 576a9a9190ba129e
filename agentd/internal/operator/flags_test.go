package operator_test

import (
	"testing"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/testpeer"
	"github.com/peeragent/agentd/internal/testsupport/world"
)

// refuse has a peer report a problem with a message of a thread, which flags the thread.
func refuse(t *testing.T, p *testpeer.Peer, thread, comment string) {
	t.Helper()
	report := p.Message("https://didcomm.org/report-problem/2.0/problem-report", world.Object{"code": "e.p.msg", "comment": comment})
	report.ParentThread, report.Ack = thread, []string{"another-message"}
	Contains(t, p.Send(report), "202")
}
