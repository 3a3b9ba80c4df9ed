function groupsOf(part: string): number[] {
  return part
    .split(':')
    .filter(Boolean)
    .flatMap((group) => {
      if (!group.includes('.')) return [Number.parseInt(group, 16)];
      const [a, b, c, d] = group.split('.').map(Number);
      return [(a << 8) | b, (c << 8) | d];
    });
}

/** What counts as one client. A host chooses the lower half of its IPv6 address freely (RFC 8981), so that is left out. */
export function clientOf(address: string): string {
  if (!address.includes(':')) return address;
  const [front, back = []] = address.split('%')[0].split('::').map(groupsOf);
  const groups = [...front, ...new Array<number>(8 - front.length - back.length).fill(0), ...back];
  const isMapped = groups[5] === 0xffff && groups.slice(0, 5).every((group) => group === 0);
  if (isMapped) return [groups[6] >> 8, groups[6] & 0xff, groups[7] >> 8, groups[7] & 0xff].join('.');
  return groups.slice(0, 4).join(':');
}

/** Counts what each client holds. Charge only an address that is proven, or anyone could use up another's share. */
export class AddressLimit {
  private readonly counts = new Map<string, number>();

  constructor(private readonly max: number = Infinity) {}

  /** A client on a pipe has no address, and no limit. */
  hasRoom(address: string | undefined): boolean {
    return this.max === Infinity || !address || (this.counts.get(clientOf(address)) ?? 0) < this.max;
  }

  add(address: string | undefined, change: 1 | -1): void {
    if (this.max === Infinity || !address) return;
    const client = clientOf(address);
    const count = (this.counts.get(client) ?? 0) + change;
    if (count > 0) this.counts.set(client, count);
    else this.counts.delete(client);
  }
}
