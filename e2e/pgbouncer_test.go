//go:build unix

package e2e

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/user"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit/apitest"
	"github.com/sealpost/sealpost/internal/testkit/assert"
)

// Fewer server connections than the nodes open, handed out in turn, so that no session state can survive.
const pgbouncerSettings = `[databases]
* = host=127.0.0.1 port=%s user=postgres
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %s
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 6
server_round_robin = 1
log_connections = 0
log_disconnections = 0
`

// startPgBouncer returns the pooler, and the database's URL through it.
func startPgBouncer(t *testing.T, program string, db *database) (*process, string) {
	t.Helper()
	free := must(net.Listen("tcp", "127.0.0.1:0"))
	address := free.Addr().String()
	_, port, _ := net.SplitHostPort(address)
	_, serverPort, _ := net.SplitHostPort(db.address())
	dir := must(os.MkdirTemp("", "sealpost-pgbouncer-")) // another account cannot enter t.TempDir
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	check(t, os.Chmod(dir, 0o755))
	cmd := exec.Command(program, writeFile(t, dir, "pgbouncer.ini", fmt.Sprintf(pgbouncerSettings, serverPort, port)))
	cmd.Dir = dir
	if os.Geteuid() == 0 { // it refuses to run as root
		nobody := must(user.Lookup("nobody"))
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{
			Uid: uint32(must(strconv.Atoi(nobody.Uid))), Gid: uint32(must(strconv.Atoi(nobody.Gid))),
		}}
	}
	check(t, free.Close())
	pooler := spawn(t, cmd)
	pooler.awaitLog("listening on " + address)
	return pooler, db.through(address)
}

func TestEverythingWorksBehindPgBouncer(t *testing.T) {
	slow(t)
	pooler, url := startPgBouncer(t, requireProgram(t, "pgbouncer"), newDatabase(t))
	node := joinAndLeaveUnderLoad(t, url)

	receiver, tenant := apitest.NewReceiver(t), node.Tenant("shop")
	node.Endpoint(tenant, object{"url": receiver.URL})
	id := query[string](t, url, `SELECT sealpost.publish('shop', 'payment.completed', '{"amount": 1.10}')`)[0]
	assert.Equal(t, "the outbox's event", receiver.Await(t, 1)[0].Header.Get("webhook-id"), id)
	node.stop()

	// A LISTEN would stay on a shared connection, and its notifications would go to other clients or to nobody.
	for line := range strings.Lines(pooler.stderr.String()) {
		if strings.Contains(line, "WARNING") {
			t.Fatal("PgBouncer logged:", line)
		}
	}
}
