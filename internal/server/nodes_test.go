package server_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/testkit/apitest"
	"github.com/sealpost/sealpost/internal/testkit/assert"
	"github.com/sealpost/sealpost/internal/testkit/reference"
	"github.com/sealpost/sealpost/internal/testkit/testpg"
	"github.com/sealpost/sealpost/internal/testkit/testserver"
)

func twoNodes(t *testing.T) (*fixture, []apitest.Client) {
	t.Parallel()
	f := setUp(t, testpg.URL(t))
	return f, []apitest.Client{f.Client, testserver.Start(t, f.db).Client}
}

func TestAPublishFollowsConfigurationMadeOnAnotherNode(t *testing.T) {
	f, nodes := twoNodes(t)
	for n := range 12 {
		maker, publisher := nodes[n%2], nodes[1-n%2]
		maker.Expect(204, del, f.tenant, nil) // so that the publisher may still know another tenant by this id
		tenant := maker.Tenant("shop")
		endpoint := maker.Endpoint(tenant, object{"url": f.receiver.URL})
		publisher.Publish(tenant, "a", "1")
		got := f.receiver.Await(t, n+1)[n]
		assert.Equal(t, "verifying", reference.Verify("standard", endpoint.VerifyKey, got.Header, got.Body, time.Now()), nil)
	}
	key := nodes[0].Expect(201, post, f.tenant+"/keys", nil)
	merchant := nodes[1].As(key.Text("key"))
	merchant.Get(f.tenant)
	nodes[0].Expect(204, del, f.tenant+"/keys/"+key.Text("id"), nil)
	apitest.Eventually(t, func() error {
		// This route reads no configuration, so only the node's own polling can end the key.
		if status := merchant.Do(get, "/metrics", nil).Status; status != 401 {
			return fmt.Errorf("a revoked key got %d", status)
		}
		return nil
	})
}

func TestLimitsAndKeysHoldAcrossNodes(t *testing.T) {
	f, nodes := twoNodes(t)
	created := together(24, func(n int) apitest.Reply {
		return nodes[n%2].Do(post, f.tenant+"/endpoints", object{"url": f.receiver.URL, "profile": "woldy"})
	})
	assert.Equal(t, "endpoints", countStatuses(created), "map[201:10 409ENDPOINT_LIMIT:14]")
	published := together(80, func(n int) apitest.Reply {
		return nodes[n%2].Do(post, f.tenant+"/events", `{"type":"a","data":1}`, "Idempotency-Key", fmt.Sprint(n/4))
	})
	assert.Equal(t, "publishes", countStatuses(published), "map[202:80]")
	for n, reply := range published {
		assert.Equal(t, "id", reply.Text("id"), published[n/4*4].Text("id"))
	}
	f.AwaitCount(f.tenant+"/deliveries?status=SUCCEEDED&limit=1000", 200)
	assert.Equal(t, "requests", len(f.receiver.Requests()), 200)
}

func TestOrderHoldsAcrossNodesAndALaneMove(t *testing.T) {
	f, nodes := twoNodes(t)
	const endpoints, each = 6, 30
	for range endpoints {
		receiver := apitest.NewReceiver(t)
		receiver.Answer(orderWatcher(t))
		f.Endpoint(f.tenant, object{"url": receiver.URL, "ordered": true, "retry_schedule": manyQuickRetries})
	}
	for n := range each {
		if n == each/2 {
			f.Stop()
			nodes[0] = testserver.Start(t, f.db).Client
		}
		nodes[n%2].Publish(f.tenant, "a", fmt.Sprintf(`{"key":"k","n":%d}`, n), `"ordering_key":"k"`)
	}
	nodes[1].AwaitCount(f.tenant+"/deliveries?status=SUCCEEDED&limit=1000", endpoints*each)
}

// application is the provider's own connection, with nothing but EXECUTE on the function.
func (f *fixture) application() *pgx.Conn {
	ctx := f.T.Context()
	conn := must(pgx.Connect(ctx, f.db))
	f.T.Cleanup(func() { _ = conn.Close(ctx) })
	role := "app_" + strings.ReplaceAll(uuid.NewString(), "-", "")
	must(conn.Exec(ctx, fmt.Sprintf(`CREATE ROLE %[1]s; GRANT EXECUTE ON FUNCTION sealpost.publish TO %[1]s; SET ROLE %[1]s`, role)))
	return conn
}

func outbox(t *testing.T, conn *pgx.Conn, arguments string, values ...any) (id string, err error) {
	err = conn.QueryRow(t.Context(), "SELECT sealpost.publish("+arguments+")", values...).Scan(&id)
	return id, err
}

func TestTheOutboxCommitsWithTheApplication(t *testing.T) {
	f, _ := twoNodes(t)
	f.endpoint(object{"profile": "ping"})
	app, slow := f.application(), f.application()

	must(slow.Exec(t.Context(), "BEGIN"))
	late := must(outbox(t, slow, `'shop', 'late', '1'`))
	must(app.Exec(t.Context(), "BEGIN"))
	rolledBack := must(outbox(t, app, `'shop', 'never', '1'`))
	must(app.Exec(t.Context(), "ROLLBACK"))
	id := must(outbox(t, app, `'shop', 'paid', $1, topic => 't', version => '7', occurred_at => '2026-01-02 03:04:05.678Z'`, awkwardData))
	f.AwaitDelivery(f.tenant, id, "SUCCEEDED")
	got := f.receiver.Requests()[0]
	assert.Contains(t, "body", string(got.Body), awkwardData)
	assert.Equal(t, "fields", got.JSON().Text("id")+got.JSON().Text("topic")+got.JSON().Text("version"), id+"t7")
	assert.Equal(t, "time", f.Get(f.tenant+"/events/"+id).Text("occurred_at"), "2026-01-02T03:04:05.678Z")
	assert.Equal(t, "searchable", f.Get(f.tenant+"/events?q=7615917337495251231").Text("items.0.id"), id)

	must(app.Exec(t.Context(), `SELECT sealpost.publish('shop', 'bulk', n::text) FROM generate_series(1, 700) AS n`))
	f.receiver.Await(t, 701)
	must(slow.Exec(t.Context(), "COMMIT"))
	f.AwaitDelivery(f.tenant, late, "SUCCEEDED")
	f.Expect(404, get, f.tenant+"/events/"+rolledBack, nil)
	assert.Equal(t, "requests", len(f.receiver.Requests()), 702)
}

func TestTheOutboxRaisesOnWhatItCanTell(t *testing.T) {
	t.Parallel()
	f := setUp(t, testpg.URL(t))
	app := f.application()
	for arguments, cause := range map[string]string{
		`'nobody', 'a', '1'`: "unknown tenant", `'operator', 'a', '1'`: "unknown tenant", `'shop', 'a', '{oops'`: "json", `'shop', 'a', NULL`: "NULL",
		`'shop', E'a\n', '1'`: "invalid type", `'shop', 'a', '1', mode => 'prod'`: "mode", `'shop', 'a', repeat('1', 1048577)`: "1 MiB",
	} {
		_, err := outbox(t, app, arguments)
		assert.Contains(t, arguments, fmt.Sprint(err), cause)
	}
	_, err := app.Exec(t.Context(), `SELECT * FROM sealpost.events`)
	assert.Contains(t, "reading a table", fmt.Sprint(err), "permission denied")
	must(app.Exec(t.Context(), `SET ROLE pg_monitor`))
	_, err = outbox(t, app, `'shop', 'a', '1'`)
	assert.Contains(t, "without the grant", fmt.Sprint(err), "permission denied")
}

func TestTheOutboxSharesIdempotencyKeysWithTheAPI(t *testing.T) {
	t.Parallel()
	f := setUp(t, testpg.URL(t))
	f.endpoint(nil)
	app := f.application()
	const call = `'shop', 'a', '1', idempotency_key => 'k'`
	must(app.Exec(t.Context(), "BEGIN"))
	first := must(outbox(t, app, call))
	assert.Equal(t, "while it waits", must(outbox(t, app, call)), first)
	must(app.Exec(t.Context(), "COMMIT"))
	f.AwaitDelivery(f.tenant, first, "SUCCEEDED")
	assert.Equal(t, "once it is an event", must(outbox(t, app, call)), first)
	assert.Equal(t, "through the API", f.Publish(f.tenant, "a", "1", `"idempotency_key":"k"`), first)
	_, err := outbox(t, app, `'shop', 'a', '2', idempotency_key => 'k'`)
	assert.Contains(t, "a different event", fmt.Sprint(err), "different event")

	// The API cannot see an open transaction, and must not wait for one.
	must(app.Exec(t.Context(), "BEGIN"))
	loser := must(outbox(t, app, `'shop', 'a', '1', idempotency_key => 'raced'`))
	f.Publish(f.tenant, "a", "1", `"idempotency_key":"raced"`)
	must(app.Exec(t.Context(), "COMMIT"))
	assert.Equal(t, "the row that lost", f.AwaitCount("/v1/outbox", 1).Text("items.0.id"), loser)
	assert.Equal(t, "events", f.Get(f.tenant+"/events").Len("items"), 2)
}

func TestAStuckOutboxRowIsShownAndBlocksNoOther(t *testing.T) {
	t.Parallel()
	f := setUp(t, testpg.URL(t))
	f.endpoint(nil)
	app := f.application()
	f.Expect(200, put, "/v1/event-types/strict", object{"description": "", "schema": object{"type": "object"}})
	misfit := must(outbox(t, app, `'shop', 'strict', '1.10'`))
	deep := must(outbox(t, app, `'shop', 'a', repeat('[', 65) || repeat(']', 65)`))
	f.AwaitDelivery(f.tenant, must(outbox(t, app, `'shop', 'a', '1'`)), "SUCCEEDED")

	stuck := f.Get("/v1/outbox")
	expectList(t, "stuck rows", stuck.Column("id"), []string{deep, misfit})
	assert.Contains(t, "problem", stuck.Text("items.1.problem"), "schema")
	assert.Equal(t, "data", stuck.Text("items.1.data"), "1.10")
	assert.Contains(t, "metrics", string(f.Get("/metrics").Body), "sealpost_outbox_stuck 2")
	f.Expect(204, del, "/v1/outbox/"+deep, nil)
	f.Expect(204, del, "/v1/event-types/strict", nil)
	f.Expect(202, post, "/v1/outbox/"+misfit+"/retry", nil)
	f.AwaitDelivery(f.tenant, misfit, "SUCCEEDED")
	assert.Equal(t, "stuck rows left", f.Get("/v1/outbox").Len("items"), 0)
}
