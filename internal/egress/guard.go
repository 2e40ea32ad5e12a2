package egress

import "net/netip"

// Policy is what the operator allows beyond HTTPS to public addresses.
type Policy struct {
	AllowNets []netip.Prefix // reachable although not public, for every profile
	AllowHTTP bool           // plain HTTP, unless the profile insists on HTTPS
	Dev       bool           // plain HTTP and loopback, whatever the profile
}

// URLRules is what an endpoint's profile says about its URL.
type URLRules struct {
	RequireHTTPS bool // Policy.AllowHTTP does not lift this; Policy.Dev does
	PermitHTTP   bool // plain HTTP is fine even without Policy.AllowHTTP
}

func (p Policy) permitsHTTP(rules URLRules) bool {
	return p.Dev || (!rules.RequireHTTPS && (p.AllowHTTP || rules.PermitHTTP))
}

// refusal says why addr may not be dialled, as a noun phrase, or returns "" if it may.
func (p Policy) refusal(addr netip.Addr) string {
	// A prefix contains no address that has a zone, and the kernel dials an
	// IPv4-mapped address (RFC 4291 section 2.5.5.2) as IPv4.
	addr = addr.WithZone("").Unmap()
	if p.Dev && addr.IsLoopback() {
		return ""
	}
	for _, allowed := range p.AllowNets {
		if allowed.Contains(addr) {
			return ""
		}
	}
	return whyNotPublic(addr)
}

func whyNotPublic(addr netip.Addr) string {
	if inner, wrapper := embeddedIPv4(addr); inner.IsValid() {
		if reason := whyNotPublic(inner); reason != "" {
			return reason + " wrapped in " + wrapper
		}
		return ""
	}
	for _, special := range specialRanges {
		if special.prefix.Contains(addr) {
			return special.reason
		}
	}
	if !addr.Is4() && !globalUnicast.Contains(addr) {
		return "a reserved address (RFC 4291)"
	}
	return ""
}

// embeddedIPv4 returns the IPv4 address to which a gateway would pass addr's traffic.
func embeddedIPv4(addr netip.Addr) (inner netip.Addr, wrapper string) {
	bytes := addr.As16()
	switch {
	case nat64.Contains(addr):
		return netip.AddrFrom4([4]byte(bytes[12:])), "NAT64 (RFC 6052)"
	case sixToFour.Contains(addr):
		return netip.AddrFrom4([4]byte(bytes[2:6])), "6to4 (RFC 3056)"
	}
	return netip.Addr{}, ""
}

var (
	globalUnicast = netip.MustParsePrefix("2000::/3")
	nat64         = netip.MustParsePrefix("64:ff9b::/96")
	sixToFour     = netip.MustParsePrefix("2002::/16")
)

// specialRanges follows IANA's special-purpose address registries (RFC 6890). IPv6
// outside globalUnicast is refused anyway, and is listed only for a better reason.
var specialRanges = []struct {
	prefix netip.Prefix
	reason string
}{
	{netip.MustParsePrefix("0.0.0.0/8"), "an address of this host (RFC 1122)"},
	{netip.MustParsePrefix("10.0.0.0/8"), "a private address (RFC 1918)"},
	{netip.MustParsePrefix("100.64.0.0/10"), "a carrier-grade NAT address (RFC 6598)"},
	{netip.MustParsePrefix("127.0.0.0/8"), "a loopback address (RFC 1122)"},
	// Outside every reserved range, but on Azure it is the virtual machine's own host.
	{netip.MustParsePrefix("168.63.129.16/32"), "a cloud platform's internal address"},
	{netip.MustParsePrefix("169.254.0.0/16"), "a link-local address (RFC 3927)"},
	{netip.MustParsePrefix("172.16.0.0/12"), "a private address (RFC 1918)"},
	{netip.MustParsePrefix("192.0.0.0/24"), "a reserved address (RFC 6890)"},
	{netip.MustParsePrefix("192.0.2.0/24"), "a documentation address (RFC 5737)"},
	{netip.MustParsePrefix("192.88.99.0/24"), "a 6to4 relay address (RFC 7526)"},
	{netip.MustParsePrefix("192.168.0.0/16"), "a private address (RFC 1918)"},
	{netip.MustParsePrefix("198.18.0.0/15"), "a benchmarking address (RFC 2544)"},
	{netip.MustParsePrefix("198.51.100.0/24"), "a documentation address (RFC 5737)"},
	{netip.MustParsePrefix("203.0.113.0/24"), "a documentation address (RFC 5737)"},
	{netip.MustParsePrefix("224.0.0.0/4"), "a multicast address (RFC 5771)"},
	{netip.MustParsePrefix("240.0.0.0/4"), "a reserved address (RFC 1112)"},

	{netip.MustParsePrefix("::/128"), "an address of this host (RFC 4291)"},
	{netip.MustParsePrefix("::1/128"), "a loopback address (RFC 4291)"},
	{netip.MustParsePrefix("64:ff9b:1::/48"), "a local NAT64 address (RFC 8215)"},
	{netip.MustParsePrefix("2001::/32"), "a Teredo tunnel address (RFC 4380)"},
	{netip.MustParsePrefix("2001::/23"), "a reserved address (RFC 2928)"},
	{netip.MustParsePrefix("2001:db8::/32"), "a documentation address (RFC 3849)"},
	{netip.MustParsePrefix("3fff::/20"), "a documentation address (RFC 9637)"},
	{netip.MustParsePrefix("fc00::/7"), "a private address (RFC 4193)"},
	{netip.MustParsePrefix("fe80::/10"), "a link-local address (RFC 4291)"},
	{netip.MustParsePrefix("ff00::/8"), "a multicast address (RFC 4291)"},
}
