package pgtest

import (
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/peeragent/agentd/internal/testsupport/child"
	"github.com/peeragent/agentd/internal/testsupport/testenv"
)

// Pooler starts pgbouncer with a pool_mode in front of the database at a URL, and returns the URL through it.
func Pooler(tb testing.TB, database, mode string) string {
	tb.Helper()
	program := testenv.Program(tb, "pgbouncer", "/usr/sbin/pgbouncer")
	target, port := testenv.Must(pgx.ParseConfig(database)), testenv.Must(freePort(tb.Context()))
	dir := testenv.Must(os.MkdirTemp("", "agentd-pgbouncer-"))
	tb.Cleanup(func() { os.RemoveAll(dir) })
	server := fmt.Sprintf("host=%s port=%d user=%s", target.Host, target.Port, target.User)
	if target.Password != "" {
		server += " password=" + target.Password
	}
	settings := fmt.Sprintf("[databases]\n* = %s\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = %d\n"+
		"unix_socket_dir =\nauth_type = any\npool_mode = %s\n", server, port, mode)
	//nolint:gosec // Its folder is private, and it may run as another user.
	testenv.OK(tb, os.WriteFile(filepath.Join(dir, "pgbouncer.ini"), []byte(settings), 0o644))
	cmd := child.Command(tb.Context(), program, "pgbouncer.ini")
	cmd.Dir = dir
	testenv.OK(tb, unprivileged(cmd))
	testenv.OK(tb, cmd.Start())
	tb.Cleanup(func() { _ = cmd.Wait() }) // The end of the test's context kills it.

	through := testenv.Must(url.Parse(database))
	through.Host = fmt.Sprint("127.0.0.1:", port)
	testenv.Eventually(tb, true, func() bool {
		conn, err := new(net.Dialer).DialContext(tb.Context(), "tcp", through.Host)
		return err == nil && conn.Close() == nil
	})
	return through.String()
}
