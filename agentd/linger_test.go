package agentd_test

import (
	"fmt"
	"io"
	"net"
	"strings"
	"testing"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
)

func TestARefusalReachesAClientThatSendsEverythingFirst(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	_, sender := w.Key(n, "payroll", "tx:send")
	body := strings.Repeat(" ", 8<<20) // More than the sockets' buffers take.
	for _, c := range []struct{ url, path, key, status string }{
		{n.URL, "/didcomm", "", "413"},
		{n.URL, "/nowhere", "", "404"},
		{n.AdminURL, "/v1/transactions", "Bearer wrong", "401"},
		{n.AdminURL, "/v1/transactions", sender, "413"},
	} {
		host := strings.TrimPrefix(c.url, "http://")
		conn := Must(net.Dial("tcp", host))
		Must(fmt.Fprintf(conn, "POST %s HTTP/1.1\r\nHost: %s\r\nAuthorization: %s\r\nConnection: close\r\nContent-Length: %d\r\n\r\n%s",
			c.path, host, c.key, len(body), body))
		Contains(t, string(Must(io.ReadAll(conn))), "HTTP/1.1 "+c.status)
		OK(t, conn.Close())
	}
}
