package egress

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"
)

func TestRefusal(t *testing.T) {
	for want, addrs := range map[string]string{
		"": "1.1.1.1 9.255.255.255 11.0.0.0 100.63.255.255 100.128.0.0 172.15.255.255 172.32.0.0 198.20.0.0 223.255.255.255 " +
			"2606:4700::1 2001:200::1 ::ffff:1.1.1.1 64:ff9b::101:101 2002:101:101::1",
		"this host":          "0.0.0.0 0.1.2.3 :: ::ffff:0.0.0.0",
		"loopback":           "127.0.0.1 127.255.255.254 ::1 ::1%lo ::ffff:127.0.0.1",
		"private":            "10.0.0.1 172.16.0.0 172.31.255.255 192.168.1.1 fc00::1 fd00:ec2::254 ::ffff:a00:1",
		"link-local":         "169.254.169.254 fe80::1 fe80::1%eth0",
		"carrier-grade":      "100.64.0.0 100.100.100.200",
		"cloud platform":     "168.63.129.16",
		"documentation":      "192.0.2.1 198.51.100.1 203.0.113.1 2001:db8::1 3fff::1",
		"benchmarking":       "198.18.0.1 198.19.255.255",
		"multicast":          "224.0.0.1 ff02::1",
		"reserved":           "192.0.0.192 240.0.0.1 255.255.255.255 ::10.0.0.1 ::ffff:0:10.0.0.1 fec0::1 100::1 2001:2::1 5f00::1",
		"wrapped in NAT64":   "64:ff9b::10.0.0.1 64:ff9b::127.0.0.1 64:ff9b::a9fe:a9fe",
		"wrapped in 6to4":    "2002:7f00:1:: 2002:c0a8:101::1",
		"local NAT64":        "64:ff9b:1::101:101",
		"Teredo":             "2001:0:4136:e378::1",
		"6to4 relay address": "192.88.99.1",
	} {
		for addr := range strings.FieldsSeq(addrs) {
			if got := (Policy{}).refusal(netip.MustParseAddr(addr)); !strings.Contains(got, want) || (want == "") != (got == "") {
				t.Errorf("refusal(%s) = %q, want %q", addr, got, want)
			}
		}
	}
	if (Policy{}).refusal(netip.Addr{}) == "" {
		t.Error("the zero address is allowed")
	}
}

func TestPolicyOpensOnlyWhatItNames(t *testing.T) {
	policy := Policy{Dev: true, AllowNets: []netip.Prefix{netip.MustParsePrefix("10.1.0.0/16")}}
	for addr, allowed := range map[string]bool{
		"127.0.0.1": true, "::1": true, "10.1.2.3": true, "::ffff:10.1.2.3": true,
		"10.2.0.1": false, "169.254.169.254": false, "0.0.0.0": false, "64:ff9b::127.0.0.1": false,
	} {
		if reason := policy.refusal(netip.MustParseAddr(addr)); (reason == "") != allowed {
			t.Errorf("refusal(%s) = %q", addr, reason)
		}
	}
}

func TestCheckURLAccepts(t *testing.T) {
	client := newClient(t, Config{Resolver: names{"shop.example": {"1.1.1.1", "2606:4700::1"}}})
	for raw, want := range map[string]string{
		" \tHTTPS://Shop.Example/Hook?A=b%20c\r\n": "https://shop.example/Hook?A=b%20c",
		"\uFEFFhttps://shop.example:0443\u200B":    "https://shop.example:443",
		"https://u:p%40ss@shop.example/a%2Fb":      "https://u:p%40ss@shop.example/a%2Fb",
		"https://Bücher.example/é?q=é":             "https://xn--bcher-kva.example/%C3%A9?q=%C3%A9",
		"https://not_yet.example./":                "https://not_yet.example./",
		"https://[2606:4700:0::1]:8443/":           "https://[2606:4700::1]:8443/",
		"https://1.1.1.1/":                         "https://1.1.1.1/",
	} {
		for _, spelling := range []string{raw, want} {
			if got, err := client.CheckURL(t.Context(), spelling, URLRules{}); got != want || err != nil {
				t.Errorf("CheckURL(%q) = %q, %v; want %q", spelling, got, err, want)
			}
		}
	}
}

func TestCheckURLRefuses(t *testing.T) {
	client := newClient(t, Config{Resolver: names{"intranet.example": {"1.1.1.1", "10.9.8.7"}}})
	for want, urls := range map[string][]string{
		"plain HTTP": {"http://u:hunter2@shop.example/"},
		"loopback": {"https://127.0.0.1/", "https://LOCALHOST./", "https://app.localhost:8443/", "https://[::1]/",
			"https://[::ffff:7f00:1]/", "https://１２７。０。０。１/", "https://ⓛocalhost/", "https://shop.example@127.0.0.1/"},
		"wrapped in":            {"https://[64:ff9b::a00:1]/", "https://[2002:a00:1::]/"},
		"resolves to a private": {"https://intranet.example/"},
		"read in different ways": {"https://2130706433/", "https://0x7f000001/", "https://0177.0.0.1/", "https://127.1/",
			"https://0/", "https://127.0.0.1./", "https://10.0.0.0X1/"},
		"network interface":  {"https://[fe80::1%25eth0]/"},
		"begin with https":   {"shop.example/hook", "ftp://shop.example/", "javascript:alert(1)", "u:hunter2@shop.example"},
		"empty":              {"", "  "},
		"invisible":          {"https://shop.example/a b", "https://u:hunter2@shop.example/\r\nX: y"},
		"longer than 2048":   {"https://shop.example/" + strings.Repeat("a", 3000), "https://shop.example/" + strings.Repeat("é", 1000)},
		"not a valid URL":    {"https://u:hunter2/x@shop.example/", "https://u:hunter2%@shop.example/"},
		"write # as %23":     {"https://u:1#hunter2@shop.example/"},
		"between 1 and":      {"https://shop.example:0/", "https://shop.example:65536/"},
		"host name is missi": {"https:///hook", "https://a..example/", "https://<script>/"},
	} {
		for _, raw := range urls {
			_, err := client.CheckURL(t.Context(), raw, URLRules{})
			refused, ok := errors.AsType[*URLError](err)
			if !ok || !strings.Contains(refused.Reason, want) || !slices.Equal(refused.Requirements[:2], []string{needHTTPS, needPublic}) {
				t.Errorf("CheckURL(%.50q): %.200v; want %q", raw, err, want)
			} else if strings.Contains(err.Error(), "hunter2") || strings.Contains(err.Error(), "10.9.8.7") {
				t.Errorf("the error gives too much away: %v", err)
			}
		}
	}
}

func TestWhoMayUsePlainHTTP(t *testing.T) {
	for _, c := range []struct {
		policy Policy
		rules  URLRules
		want   bool
	}{
		{Policy{}, URLRules{}, false},
		{Policy{}, URLRules{PermitHTTP: true}, true},
		{Policy{AllowHTTP: true}, URLRules{}, true},
		{Policy{AllowHTTP: true}, URLRules{RequireHTTPS: true}, false},
		{Policy{Dev: true}, URLRules{RequireHTTPS: true}, true},
	} {
		client := newClient(t, Config{Policy: c.policy})
		_, err := client.CheckURL(t.Context(), "http://shop.example/", c.rules)
		sent := client.Post(t.Context(), Request{URL: "http://shop.example/", Rules: c.rules})
		if (err == nil) != c.want || strings.Contains(sent.Error, "plain HTTP") == c.want {
			t.Errorf("%+v: CheckURL: %v; Post: %s", c, err, sent.Error)
		}
	}
}

func TestRedact(t *testing.T) {
	for raw, want := range map[string]string{
		"https://shop.example:8443/?to=a@b": "https://shop.example:8443/?to=a@b",
		"https://u:p@ss@shop.example/x?y":   "https://u:xxxxx@shop.example/x?y",
		"https://token@shop.example/":       "https://xxxxx@shop.example/",
		"https://token:@shop.example/":      "https://xxxxx@shop.example/",
		" https://u:a/b c@shop.example/":    " https://u:xxxxx@shop.example/",
		"u:secret@shop.example":             "u:xxxxx@shop.example",
	} {
		if got := Redact(raw); got != want {
			t.Errorf("Redact(%q) = %q, want %q", raw, got, want)
		}
	}
}
