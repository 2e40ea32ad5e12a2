package testpg

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
)

func TestMain(m *testing.M) {
	if os.Getenv("TESTPG_CHILD") == "1" {
		server, err := Start()
		if err != nil {
			panic(err)
		}
		fmt.Println(server.port, server.dir)
		_, _ = io.Copy(io.Discard, os.Stdin)
		return
	}
	Main(m)
}

func connect(t *testing.T, url string) *pgx.Conn {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), url)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close(t.Context()) })
	return conn
}

func TestEachURLIsAnEmptyDatabase(t *testing.T) {
	t.Parallel()
	for range 2 {
		if _, err := connect(t, URL(t)).Exec(t.Context(), "CREATE TABLE once (n int)"); err != nil {
			t.Fatal(err)
		}
	}
}

func TestACommitSurvivesACrash(t *testing.T) {
	t.Parallel()
	server := Require(t)
	url, err := server.NewDatabase()
	if err != nil {
		t.Fatal(err)
	}
	if _, err := connect(t, url).Exec(t.Context(), "CREATE TABLE kept AS SELECT current_setting('fsync') AS fsync"); err != nil {
		t.Fatal(err)
	}
	if err := server.Crash(); err != nil {
		t.Fatal(err)
	}
	if _, err := pgx.Connect(t.Context(), url); err == nil {
		t.Fatal("connected to a crashed server")
	}
	if err := server.Restart(); err != nil {
		t.Fatal(err)
	}
	var fsync string
	if err := connect(t, url).QueryRow(t.Context(), "SELECT fsync FROM kept").Scan(&fsync); err != nil || fsync != "on" {
		t.Fatalf("fsync = %q, %v", fsync, err)
	}
}

func TestServerEndsWithAKilledProcess(t *testing.T) {
	t.Parallel()
	URL(t) // skips where there is no PostgreSQL
	child := exec.Command(os.Args[0])
	child.Env = append(os.Environ(), "TESTPG_CHILD=1")
	stdin, _ := child.StdinPipe()
	defer stdin.Close()
	stdout, _ := child.StdoutPipe()
	if err := child.Start(); err != nil {
		t.Fatal(err)
	}
	var port, dir string
	_, err := fmt.Fscanln(bufio.NewReader(stdout), &port, &dir)
	_ = child.Process.Kill()
	_ = child.Wait()
	if err != nil {
		t.Fatal(err)
	}
	for deadline := time.Now().Add(patience); ; time.Sleep(20 * time.Millisecond) {
		if _, err := os.Stat(dir); os.IsNotExist(err) {
			break
		}
		if time.Now().After(deadline) {
			t.Fatalf("%s was left behind", dir)
		}
	}
	if conn, err := net.Dial("tcp", "127.0.0.1:"+port); err == nil {
		conn.Close()
		t.Fatal("the server still listens")
	}
}
