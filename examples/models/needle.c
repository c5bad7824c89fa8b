/* Buffon's needle, as an outside program: needle SEED HISTORIES LENGTH OUTPUT
 *
 * Lines are one unit apart. The program writes its batch's means as JSON.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

int main(int argc, char **argv) {
    if (argc != 5) {
        fprintf(stderr, "usage: %s SEED HISTORIES LENGTH OUTPUT\n", argv[0]);
        return 2;
    }
    srand48(atol(argv[1]));
    long long histories = atoll(argv[2]), crossings = 0;
    double length = atof(argv[3]);
    for (long long i = 0; i < histories; i++) {
        double start = drand48(), angle = M_PI * drand48();
        crossings += (long long)(start + length * sin(angle));
    }
    FILE *output = fopen(argv[4], "w");
    if (!output) {
        perror(argv[4]);
        return 1;
    }
    fprintf(output, "{\"crossings\": %.17g}\n", (double)crossings / histories);
    return fclose(output) != 0;
}
