package cli

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/sealpost/sealpost/webhook"
)

func TestShowPrintsAFileThatReadsBack(t *testing.T) {
	isolate(t)
	for _, p := range webhook.Builtins() {
		invoke(t, "", "profile", "list").expect(t, exitDone, "\n"+p.Name+" ")
		shown := invoke(t, "", "profile", "show", p.Name).stdout
		saved, _ := unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(shown, "\n", "\r\n"))
		invoke(t, "", "profile", "show", fileWith(t, saved)).expect(t, exitDone, shown, `"name": "`+p.Name)
	}
	invoke(t, "", "profile", "show", fileWith(t, `{"name":"a","signatur":{}}`)).expect(t, exitFailed, "signatur")
	invoke(t, "", "profile", "show", fileWith(t, "{\n\"title\":\"Caf\xE9\"}")).expect(t, exitFailed, "line 2", "UTF-8")
}

func TestProfilesOnAServer(t *testing.T) {
	isolate(t)
	builtin := invoke(t, "", "profile", "show", "waffy").stdout
	var stored sync.Map
	routes := http.NewServeMux()
	routes.HandleFunc("PUT /v1/profiles/{name}", func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		stored.Store(r.PathValue("name"), body)
	})
	routes.HandleFunc("GET /v1/profiles/acme", func(w http.ResponseWriter, _ *http.Request) {
		body, _ := stored.Load("acme")
		fmt.Fprintf(w, "%s", body)
	})
	routes.HandleFunc("GET /v1/profiles", func(w http.ResponseWriter, _ *http.Request) {
		body, _ := stored.Load("acme")
		fmt.Fprintf(w, `{"items":[%s,%s],"next":null}`, body, builtin)
	})
	server := httptest.NewServer(routes)
	defer server.Close()
	t.Setenv("SEALPOST_URL", server.URL+"/")
	t.Setenv("SEALPOST_API_KEY", "k")

	invoke(t, builtin, "profile", "add", "-").expect(t, exitFailed, `change "name"`)
	invoke(t, strings.Replace(builtin, `"waffy"`, `"acme"`, 1), "profile", "add", "-").expect(t, exitDone, "Saved profile acme")
	invoke(t, "", "profile", "list").expect(t, exitDone, "\nacme ", "\nwaffy ")
	invoke(t, "", "keygen", "--profile", "acme", "--json").expect(t, exitDone, `"profile":"acme"`)
}
