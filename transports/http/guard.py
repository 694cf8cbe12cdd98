"""Keeping a public server from leading us into the user's own network."""

from ipaddress import IPv4Address, IPv6Address, IPv6Network, ip_address

from streamtag.errors import TransportError

# IPv6 addresses that stand for the IPv4 address in their last 32 bits: mapped, compatible, translated, NAT64.
_CARRIES_IPV4 = tuple(map(IPv6Network, ("::ffff:0:0/96", "::/96", "::ffff:0:0:0/96", "64:ff9b::/96")))
_LOCAL_NAT64 = IPv6Network("64:ff9b:1::/48")


def is_public(text: str) -> bool:
    address = ip_address(text)
    if isinstance(address, IPv6Address):
        if address.is_site_local or address in _LOCAL_NAT64:
            return False
        if any(address in network for network in _CARRIES_IPV4):
            address = IPv4Address(address.packed[-4:])
        else:
            address = address.sixtofour or address
    return address.is_global and not address.is_multicast


def only_public(host: str, addresses: list[str]) -> list[str]:
    """Connect to these and never to the name, which could resolve differently a moment later."""
    public = list(filter(is_public, addresses))
    if not public:
        place = host if host in addresses else f"{host} ({', '.join(addresses[:2])})"
        raise TransportError(f"a public server leads to the private address {place} (see --allow-private)")
    return public
