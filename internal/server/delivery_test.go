package server_test

import (
	"bytes"
	"net/http"
	"net/netip"
	"testing"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/sealpost/sealpost/internal/egress"
	"github.com/sealpost/sealpost/internal/server"
	"github.com/sealpost/sealpost/internal/testkit/apitest"
	"github.com/sealpost/sealpost/internal/testkit/assert"
	"github.com/sealpost/sealpost/internal/testkit/reference"
	"github.com/sealpost/sealpost/internal/testkit/testpg"
	"github.com/sealpost/sealpost/internal/testkit/testserver"
	"github.com/sealpost/sealpost/internal/testkit/testtls"
)

func TestMain(m *testing.M) { testpg.Main(m) }

type object = apitest.Object

const (
	get, post, put, patch, del = http.MethodGet, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete

	awkwardData = `{"z": 1.10, "id": 7615917337495251231,` + "\r\n\t" + `"s": "<a>&é\u00e9\/", "nul": "\u0000", "half": "\ud800", "big": 1e999999}`
)

// fixture is a server with one tenant and a receiver.
type fixture struct {
	*testserver.Server
	db, tenant string
	receiver   *apitest.Receiver
}

func setUp(t *testing.T, db string, changes ...func(*server.Config)) *fixture {
	t.Helper()
	f := &fixture{db: db, receiver: apitest.NewReceiver(t), Server: testserver.Start(t, db, changes...)}
	f.tenant = f.Tenant("shop")
	return f
}

// onEach runs a test on each database.
func onEach(t *testing.T, test func(*testing.T, *fixture), changes ...func(*server.Config)) {
	testserver.EachDatabase(t, func(t *testing.T, db string) { test(t, setUp(t, db, changes...)) })
}

// endpoint adds one that points to the receiver.
func (f *fixture) endpoint(fields object) apitest.Endpoint {
	f.T.Helper()
	all := object{"url": f.receiver.URL}
	for name, value := range fields {
		all[name] = value
	}
	return f.Endpoint(f.tenant, all)
}

func (f *fixture) restart(changes ...func(*server.Config)) {
	f.Stop()
	f.Server = testserver.Start(f.T, f.db, changes...)
}

// allowLoopback is production's policy, with this machine's receivers let in.
func allowLoopback(ca *testtls.CA) func(*server.Config) {
	return func(c *server.Config) {
		c.Egress = egress.Config{CAFile: ca.File, Policy: egress.Policy{AllowNets: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}}}
	}
}

func TestEachProfilePassesItsReferenceVerifierOverHTTPS(t *testing.T) {
	ca := testtls.NewCA(t)
	onEach(t, func(t *testing.T, f *fixture) {
		for _, profile := range append(reference.MainProfiles(), "walletpay-rsa") {
			receiver, tenant := new(apitest.Receiver), f.Tenant(profile)
			endpoint := f.Endpoint(tenant, object{"url": ca.Server(t, receiver).URL, "profile": profile})
			id := f.Publish(tenant, "payment.completed", awkwardData)
			got := receiver.Await(t, 1)[0]
			if err := reference.Verify(profile, endpoint.VerifyKey, got.Header, got.Body, time.Now()); err != nil {
				t.Errorf("%s: %v", profile, err)
			}
			assert.Contains(t, profile, string(got.Body), awkwardData)
			delivery := f.AwaitDelivery(tenant, id, "SUCCEEDED")
			assert.Equal(t, profile+": the request as sent", delivery.Text("request.body"), string(got.Body))
			if profile != "standard" {
				continue
			}
			official, err := standardwebhooks.NewWebhook(endpoint.VerifyKey)
			if err == nil {
				err = official.Verify(got.Body, got.Header)
			}
			assert.Equal(t, "the official library's verdict", err, nil)
			assert.Equal(t, "webhook-id", got.Header.Get("webhook-id"), id)
		}
	}, allowLoopback(ca))
}

func TestDataKeepsItsBytesOnRetryReplayAndInTheAPI(t *testing.T) {
	onEach(t, func(t *testing.T, f *fixture) {
		f.receiver.Status(http.StatusInternalServerError)
		endpoint := f.endpoint(object{"retry_schedule": []string{"1ms"}})
		id := f.Publish(f.tenant, "payment.completed", awkwardData)
		f.AwaitDelivery(f.tenant, id, "FAILED")
		f.receiver.Status(http.StatusNoContent)
		f.Expect(202, post, endpoint.Path+"/replay", object{"since": "2020-01-01"})
		assert.Equal(t, "attempts", f.AwaitDelivery(f.tenant, id, "SUCCEEDED").Text("attempt_count"), "3")

		requests := f.receiver.Await(t, 3)
		for _, request := range requests {
			assert.Contains(t, "body", string(request.Body), `"data":`+awkwardData+"}")
			assert.Equal(t, "same body", bytes.Equal(request.Body, requests[0].Body), true)
			assert.Equal(t, "id", request.Header.Get("webhook-id"), id)
		}
		assert.Contains(t, "event", string(f.Get(f.tenant+"/events/"+id).Body), awkwardData)
		assert.Contains(t, "list", string(f.Get(f.tenant+"/events").Body), awkwardData)
	})
}

func withoutAllowedNets(c *server.Config) { c.Egress.Policy.AllowNets = nil }
